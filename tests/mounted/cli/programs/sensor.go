// The sensor of sensor.c. With a second argument it is careless, and trusts that a reply has a star.
package main

import (
	"bufio"
	"fmt"
	"log"
	"os"
	"os/exec"
	"strings"
	"time"
)

func main() {
	careless := len(os.Args) > 2
	if err := exec.Command("stty", "-F", os.Args[1], "raw", "-echo").Run(); err != nil {
		log.Fatal(err)
	}
	port, err := os.OpenFile(os.Args[1], os.O_RDWR, 0)
	if err != nil {
		log.Fatal(err)
	}
	reader := bufio.NewReader(port)
	for channel := 1; channel <= 2; channel++ {
		port.SetDeadline(time.Now().Add(time.Second))
		fmt.Fprintf(port, "R%d\n", channel)
		line, err := reader.ReadString('\n')
		if err != nil {
			panic(err) // an I/O error or a timeout, so it is no crash
		}
		parts, sum, value := strings.Split(line, "*"), byte(0), 0
		for _, each := range []byte(parts[0]) {
			sum ^= each
		}
		isWhole := (careless || len(parts) == 2) && parts[1] == fmt.Sprintf("%02X\n", sum)
		if _, err := fmt.Sscanf(parts[0], fmt.Sprint(channel, "=%d"), &value); err != nil || !isWhole {
			log.Fatal("bad reply")
		}
		fmt.Println(value)
	}
}
