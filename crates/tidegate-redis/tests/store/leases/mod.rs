//! Busy keys that a process decides for itself.

mod calls;
mod exact;
mod processes;
mod simulation;
mod world;
