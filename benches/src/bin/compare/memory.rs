//! Resident memory, as the keys grow in number.

use std::io;
use std::process::Command;

use tidegate_benches::resident_bytes;

use crate::field::Entrant;
use crate::workload::{USUAL, Workload};

const KEYS: [usize; 4] = [1000, 10_000, 100_000, 1_000_000];

pub(crate) fn table() -> io::Result<()> {
    println!("\nResident megabytes, with so many live keys.\n");
    println!("| | {} |\n|---|--:|--:|--:|--:|", KEYS.map(|keys| keys.to_string()).join(" | "));
    for entrant in [Entrant::Tidegate, Entrant::Governor, Entrant::RateNet] {
        let cells = KEYS.iter().map(|keys| {
            // In a process of its own, where the allocator has no freed memory to reuse.
            let numbers = [entrant as usize, *keys].map(|number| number.to_string());
            let child =
                Command::new(std::env::current_exe()?).arg("--weigh").args(numbers).output()?;
            match child.status.success() {
                true => Ok(String::from_utf8_lossy(&child.stdout).trim().to_owned()),
                false => Err(io::Error::other(String::from_utf8_lossy(&child.stderr))),
            }
        });
        println!("| {} | {} |", entrant.name(), cells.collect::<io::Result<Vec<_>>>()?.join(" | "));
    }
    Ok(())
}

pub(crate) fn weigh(entrant: usize, keys: usize) -> io::Result<()> {
    let before = resident_bytes()?;
    let contender = Entrant::ALL[entrant].enter(&Workload { keys, ..USUAL });
    println!("{:.1}", (resident_bytes()? - before) / 1e6);
    drop(contender);
    Ok(())
}
