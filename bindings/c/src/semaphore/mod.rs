//! A keyed semaphore, and its permits.

pub mod options;

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::time::Duration;

use tidegate::{Permit, Semaphore};

use crate::arguments::{array, new_handle, required};
use crate::decision::TIDEGATE_NEVER;
use crate::status::{free, guard, tidegate_status};
use options::tidegate_semaphore_options;

/// Lets each key have so many calls in flight at once. Share one among all threads.
///
/// In a file or Redis the cap is exact across processes. A thread that starts with the first permit
/// renews those that are held, and those of a process that is killed come back within ten seconds.
#[derive(Debug)]
pub struct tidegate_semaphore(Semaphore);

/// One call's place under a semaphore, which it may outlive.
#[derive(Debug)]
pub struct tidegate_permit(Permit);

/// Makes a semaphore with so many `permits` for each key, from 1 to 10,000.
///
/// NULL: `options`, for the defaults.
/// Ownership: the caller frees `*semaphore`, which is NULL after a failure. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_semaphore_new(
    permits: u64,
    options: Option<&tidegate_semaphore_options>,
    semaphore: Option<&mut MaybeUninit<Option<Box<tidegate_semaphore>>>>,
) -> tidegate_status {
    guard(|| {
        let semaphore = new_handle(semaphore, "semaphore")?;
        let mut builder = Semaphore::builder(permits);
        if let Some(options) = options {
            // SAFETY: the header asks that `store` be NULL or a C string.
            builder = unsafe { options.apply(builder) }?;
        }
        *semaphore = Some(Box::new(tidegate_semaphore(builder.build()?)));
        Ok(())
    })
}

/// Frees a semaphore. Its permits stay held until each is released.
///
/// NULL: `semaphore`, to do nothing. Ownership: takes `semaphore`.
/// Threads: no other call may be using it.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_semaphore_free(semaphore: Option<Box<tidegate_semaphore>>) {
    free(semaphore);
}

/// Takes one of the key's permits. If none is free now, the status is `TIDEGATE_OK` and `*permit` is
/// NULL. It does not queue, and can get in ahead of those who wait.
///
/// NULL: `key` if `key_len` is 0. Ownership: the caller releases `*permit`, which is NULL after a
/// failure. Threads: any. It locks and allocates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_semaphore_try_acquire(
    semaphore: Option<&tidegate_semaphore>,
    key: *const c_void,
    key_len: usize,
    permit: Option<&mut MaybeUninit<Option<Box<tidegate_permit>>>>,
) -> tidegate_status {
    guard(|| {
        let (permit, semaphore) =
            (new_handle(permit, "permit")?, required(semaphore, "semaphore")?);
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let key = unsafe { array::<u8>(key.cast(), key_len, "key") }?;
        *permit = semaphore.0.try_acquire(key).map(tidegate_permit).map(Box::new);
        Ok(())
    })
}

/// Blocks until one of the key's permits is free, and takes it. After `timeout_ns`, which may be
/// `TIDEGATE_NEVER`, the status is `TIDEGATE_OK` and `*permit` is NULL. A semaphore's waiters for one
/// key go in the order of their arrival. A signal does not end the wait.
///
/// NULL: `key` if `key_len` is 0. Ownership: the caller releases `*permit`, which is NULL after a
/// failure. Threads: any. It locks and allocates.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_semaphore_acquire(
    semaphore: Option<&tidegate_semaphore>,
    key: *const c_void,
    key_len: usize,
    timeout_ns: u64,
    permit: Option<&mut MaybeUninit<Option<Box<tidegate_permit>>>>,
) -> tidegate_status {
    guard(|| {
        let (permit, semaphore) =
            (new_handle(permit, "permit")?, required(semaphore, "semaphore")?);
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let key = unsafe { array::<u8>(key.cast(), key_len, "key") }?;
        let timeout = match timeout_ns {
            TIDEGATE_NEVER => Duration::MAX,
            _ => Duration::from_nanos(timeout_ns),
        };
        *permit = semaphore.0.acquire(key, timeout).map(tidegate_permit).map(Box::new);
        Ok(())
    })
}

/// Says how many of the key's permits are free.
///
/// NULL: `key` if `key_len` is 0. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn tidegate_semaphore_available(
    semaphore: Option<&tidegate_semaphore>,
    key: *const c_void,
    key_len: usize,
    available: Option<&mut MaybeUninit<u64>>,
) -> tidegate_status {
    guard(|| {
        let semaphore = required(semaphore, "semaphore")?;
        // SAFETY: the header asks for `key_len` bytes at `key`.
        let key = unsafe { array::<u8>(key.cast(), key_len, "key") }?;
        required(available, "available")?.write(semaphore.0.available(key));
        Ok(())
    })
}

/// Says whether the store was out, so that its `outage` setting granted the permit. Only Redis can be.
///
/// NULL: none. Ownership: borrows. Threads: any.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_permit_degraded(
    permit: Option<&tidegate_permit>,
    degraded: Option<&mut MaybeUninit<bool>>,
) -> tidegate_status {
    guard(|| {
        let permit = required(permit, "permit")?;
        required(degraded, "degraded")?.write(permit.0.degraded());
        Ok(())
    })
}

/// Gives a permit back, and frees it. In a forked child, one of the parent's stays the parent's.
///
/// NULL: `permit`, to do nothing. Ownership: takes `permit`.
/// Threads: any, but no other call may be using it.
#[unsafe(no_mangle)]
pub extern "C" fn tidegate_permit_release(permit: Option<Box<tidegate_permit>>) {
    free(permit);
}
