/* Prints channels 1 and 2 of a sensor that answers "R1\n" with "1=111*XX\n", where XX is the
 * exclusive or of what comes before the star. With a second argument it is careless: it does not
 * look at the channel of a reply, and so takes a late one for the next. */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

static int port, careless;

static int read_line(char *line, int size) {
    for (int n = 0; n < size - 1 && read(port, line + n, 1) == 1; n++)
        if (line[n] == '\n') return line[n] = 0, 1;
    return 0;
}

static int ask(int channel) {
    char line[32];
    dprintf(port, "R%d\n", channel);
    for (int lines = 0; lines < 4 && read_line(line, sizeof line); lines++) {
        char *star = strchr(line, '*'), sum = 0, tail[8];
        int answered, value;
        for (char *c = line; star && c < star; c++) sum ^= *c;
        snprintf(tail, sizeof tail, "*%02X", (unsigned char)sum);
        if (star && !strcmp(star, tail) && sscanf(line, "%d=%d", &answered, &value) == 2 &&
            (careless || answered == channel))
            return value;
    }
    return -1;
}

int main(int argc, char **argv) {
    struct termios settings;
    careless = argc > 2;
    if ((port = open(argv[1], O_RDWR | O_NOCTTY)) < 0 || tcgetattr(port, &settings))
        return perror("open"), 1;
    cfmakeraw(&settings);
    cfsetspeed(&settings, B9600);
    settings.c_cc[VMIN] = 0, settings.c_cc[VTIME] = 10;
    tcsetattr(port, TCSANOW, &settings);
    for (int channel = 1; channel <= 2; channel++) {
        int value = ask(channel);
        if (value < 0 && (value = ask(channel)) < 0)
            return fprintf(stderr, "channel %d does not answer\n", channel), 1;
        printf("%d\n", value);
    }
    tcflush(port, TCOFLUSH);
    return 0;
}
