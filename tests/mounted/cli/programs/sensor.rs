// The sensor of sensor.c. With a second argument it is careless, and trusts that a reply has a star.
use std::io::{BufRead, BufReader, Error, ErrorKind, Write};
use std::{env, fs, process};

fn main() -> Result<(), Error> {
    let (path, careless) = (env::args().nth(1).unwrap(), env::args().count() > 2);
    let mut port = fs::OpenOptions::new().read(true).write(true).open(&path)?;
    let words = ["raw", "-echo", "min", "0", "time", "10"];
    process::Command::new("stty").args(words).stdin(port.try_clone()?).status()?;
    let mut reader = BufReader::new(port.try_clone()?);
    for channel in 1..=2 {
        port.write_all(format!("R{channel}\n").as_bytes())?;
        let mut line = String::new();
        reader.read_line(&mut line)?;
        let parts: Vec<&str> = line.split('*').collect();
        let sum = format!("{:02X}\n", parts[0].bytes().fold(0, |sum, byte| sum ^ byte));
        let is_whole = (careless || parts.len() == 2) && parts[1] == sum;
        match parts[0].strip_prefix(&format!("{channel}=")).map(str::parse::<u32>) {
            Some(Ok(value)) if is_whole => println!("{value}"),
            _ => return Err(Error::new(ErrorKind::InvalidData, "bad reply")),
        }
    }
    Ok(())
}
