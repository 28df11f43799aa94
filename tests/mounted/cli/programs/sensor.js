// The sensor of sensor.c. With a second argument it is careless, and trusts that a reply has a star.
const fs = require("fs");

const [path, careless] = process.argv.slice(2);
const port = fs.openSync(path, "r+");
const words = ["raw", "-echo", "min", "0", "time", "10"];
require("child_process").execFileSync("stty", words, { stdio: [port] });

function readLine() {
  const byte = Buffer.alloc(1);
  for (let line = ""; line.length < 32; line += byte.toString("latin1")) {
    if (!fs.readSync(port, byte)) break;
    if (byte[0] === 10) return line;
  }
  throw new Error("timed out"); // a timeout, so it is no crash
}

for (const channel of [1, 2]) {
  fs.writeSync(port, `R${channel}\n`);
  const [text, tail] = readLine().split("*");
  const sum = [...text].reduce((sum, each) => sum ^ each.charCodeAt(0), 0);
  const isWhole = (careless || tail) && tail.length === 2 && parseInt(tail, 16) === sum;
  if (!isWhole || !text.startsWith(`${channel}=`)) {
    console.error("bad reply");
    process.exit(1);
  }
  console.log(text.slice(2));
}
