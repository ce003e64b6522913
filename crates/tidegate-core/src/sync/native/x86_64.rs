//! Single x86-64 instructions.
//!
//! Unless the user's build enables `cmpxchg16b` and `avx`, portable-atomic reaches its 128-bit
//! instructions through a function pointer, and it cannot load part of a word. These inline.
//!
//! The orderings go unused: every x86 load acquires, and every locked instruction is sequentially
//! consistent. The compiler moves no memory access across a block that is not `readonly`.

#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::{__cpuid, __m128i, _MM_HINT_T1, _mm_prefetch};
use std::ptr::NonNull;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{self, Relaxed};

use super::AtomicWord;
use crate::sync::cold;

/// Whether an aligned 16-byte load is atomic. Relaxed: either value leads to a correct path.
static WIDE_LOADS: AtomicBool = AtomicBool::new(false);

pub(super) fn detect() {
    static ONCE: std::sync::Once = std::sync::Once::new();
    ONCE.call_once(|| {
        // Intel and AMD promise it for their CPUs with AVX.
        let vendor = cpuid(0).ebx.to_le_bytes();
        let promised = matches!(&vendor, b"Genu" | b"Auth") && is_x86_feature_detected!("avx");
        WIDE_LOADS.store(promised, Relaxed);
    });
}

#[inline(always)]
pub(super) fn load(word: &AtomicWord, _: Ordering) -> u128 {
    if !WIDE_LOADS.load(Relaxed) {
        cold();
        return exchange(word, 0, 0).0;
    }
    let value: __m128i;
    // SAFETY: the reference is live and 16-byte aligned, the load is atomic on this CPU, and every
    // bit pattern of the vector is a `u128`.
    unsafe {
        asm!(
            "movdqa {value}, xmmword ptr [{word}]",
            word = in(reg) word.0.as_ptr(),
            value = out(xmm_reg) value,
            options(nostack, preserves_flags),
        );
        std::mem::transmute::<__m128i, u128>(value)
    }
}

#[inline(always)]
pub(super) fn cas(word: &AtomicWord, current: u128, new: u128, _: Ordering) -> bool {
    exchange(word, current, new).1
}

/// Returns what the word held, and whether that was `current` and has been replaced.
#[inline(always)]
fn exchange(word: &AtomicWord, current: u128, new: u128) -> (u128, bool) {
    let (low, high, replaced): (u64, u64, u8);
    // SAFETY: the reference is live, aligned and allows mutation. No store or clock is built on a
    // CPU without the instruction. `rbx` cannot be an operand, so it is exchanged with `rsi` and
    // put back; every operand names its register, so none of them can be given `rbx`.
    unsafe {
        asm!(
            "xchg rsi, rbx",
            "lock cmpxchg16b xmmword ptr [rdi]",
            "sete cl",
            "mov rbx, rsi",
            in("rdi") word.0.as_ptr(),
            inout("rsi") new as u64 => _,
            in("rcx") (new >> 64) as u64,
            lateout("cl") replaced,
            inout("rax") current as u64 => low,
            inout("rdx") (current >> 64) as u64 => high,
            options(nostack),
        );
    }
    (u128::from(high) << 64 | u128::from(low), replaced != 0)
}

/// Two plain loads, which need no vector register and no check of the CPU.
#[inline(always)]
pub(super) fn optimistic_load(word: &AtomicWord) -> u128 {
    let (low, high): (u64, u64);
    // SAFETY: the reference is live, and an aligned 8-byte load is atomic. To the Rust memory model
    // these are two loads of the whole word with a half of each dropped, so no access is of mixed
    // size.
    unsafe {
        asm!(
            "mov {high}, qword ptr [{word} + 8]",
            "mov {low}, qword ptr [{word}]",
            word = in(reg) word.0.as_ptr(),
            high = out(reg) high,
            low = lateout(reg) low,
            options(nostack, preserves_flags),
        );
    }
    u128::from(high) << 64 | u128::from(low)
}

#[inline(always)]
pub(super) fn upper_half(word: &AtomicWord) -> u64 {
    let high;
    // SAFETY: as for either load in `optimistic_load`.
    unsafe {
        asm!(
            "mov {high}, qword ptr [{word} + 8]",
            word = in(reg) word.0.as_ptr(),
            high = lateout(reg) high,
            options(nostack, preserves_flags),
        );
    }
    high
}

/// A key is as likely to be in one word as in another, so this has no branch to mispredict.
#[inline(always)]
pub(super) fn guess(words: &[AtomicWord; 4], top: u32) -> &AtomicWord {
    let mut word = words.as_ptr();
    // SAFETY: the three loads are aligned and inside `words`, and are sound as in `optimistic_load`. The
    // pointer ends at one of the four words.
    unsafe {
        asm!(
            "lea {next}, [{words} + 16]",
            "cmp dword ptr [{words} + 28], {top:e}",
            "cmove {word}, {next}",
            "lea {next}, [{words} + 32]",
            "cmp dword ptr [{words} + 44], {top:e}",
            "cmove {word}, {next}",
            "lea {next}, [{words} + 48]",
            "cmp dword ptr [{words} + 60], {top:e}",
            "cmove {word}, {next}",
            word = inout(reg) word,
            words = in(reg) words.as_ptr(),
            next = out(reg) _,
            top = in(reg) top,
            options(nostack, readonly),
        );
        NonNull::new_unchecked(word.cast_mut()).as_ref()
    }
}

/// The address of this thread's control block. In a shared library, that of a thread-local would
/// cost a call.
#[cfg(target_os = "linux")]
#[inline(always)]
pub(crate) fn thread_identity() -> u64 {
    let block;
    // SAFETY: the ELF ABI for thread-local storage has `fs` point at the block, whose first word is its
    // own address.
    unsafe {
        asm!("mov {}, qword ptr fs:[0]", out(reg) block, options(nostack, preserves_flags, readonly));
    }
    block
}

/// Starts to bring `target` into the second-level cache, which can have more fetches in flight than
/// the first.
#[inline(always)]
pub(crate) fn prefetch<T>(target: *const T) {
    // SAFETY: SSE is part of x86-64, and a prefetch reads nothing and cannot fault.
    unsafe { _mm_prefetch::<_MM_HINT_T1>(target.cast()) }
}

#[allow(unused_unsafe, reason = "`__cpuid` is unsafe in older compilers")]
fn cpuid(leaf: u32) -> std::arch::x86_64::CpuidResult {
    // SAFETY: every x86-64 CPU has the instruction.
    unsafe { __cpuid(leaf) }
}

/// The time-stamp counter (TSC).
pub(crate) mod tsc {
    use std::arch::x86_64::{_mm_lfence, _rdtsc};

    /// Whether it ticks at one rate in every power state, and agrees between cores.
    ///
    /// Only the kernel can tell the latter: Linux keeps the counter as its own clock source for as
    /// long as it holds. Other systems do not say, so there it is not trusted.
    pub(crate) fn is_trusted() -> bool {
        const POWER_LEAF: u32 = 0x8000_0007;
        const INVARIANT: u32 = 1 << 8;
        const SOURCE: &str = "/sys/devices/system/clocksource/clocksource0/current_clocksource";
        super::cpuid(0x8000_0000).eax >= POWER_LEAF
            && super::cpuid(POWER_LEAF).edx & INVARIANT != 0
            && std::fs::read_to_string(SOURCE).is_ok_and(|source| source.trim() == "tsc")
    }

    /// The CPU may take the reading ahead of earlier loads.
    #[inline(always)]
    pub(crate) fn read() -> u64 {
        // SAFETY: every x86-64 CPU has the instruction, and it touches no memory.
        unsafe { _rdtsc() }
    }

    /// Reads it after all earlier loads have completed.
    #[inline]
    pub(crate) fn read_in_order() -> u64 {
        // SAFETY: SSE2 is part of x86-64.
        unsafe { _mm_lfence() };
        read()
    }
}
