//! Resident memory for a million live keys.

use std::io;
use std::process::Command;

use tidegate_benches::resident_bytes;

use crate::field::{Entrant, MILLION};

pub(crate) fn table() -> io::Result<()> {
    println!("\nResident bytes a key, with 1,000,000 live keys.\n\n| | Bytes |\n|---|--:|");
    for entrant in Entrant::ALL.into_iter().filter(|&it| it.is_exact() && it != Entrant::File) {
        // In a process of its own, where the allocator has no freed memory to reuse.
        let index = (entrant as usize).to_string();
        let child = Command::new(std::env::current_exe()?).args(["--weigh", &index]).output()?;
        if !child.status.success() {
            return Err(io::Error::other(String::from_utf8_lossy(&child.stderr)));
        }
        println!("| {} | {} |", entrant.name(), String::from_utf8_lossy(&child.stdout).trim());
    }
    Ok(())
}

pub(crate) fn weigh(entrant: usize) -> io::Result<()> {
    let before = resident_bytes()?;
    let contender = Entrant::ALL[entrant].enter(&MILLION);
    println!("{:.1}", (resident_bytes()? - before) / MILLION.keys as f64);
    drop(contender);
    Ok(())
}
