//! `check(key)` and `allow(key)` without the glue that pyo3 generates, which takes a quarter of such a call.
//!
//! Each method gets an entry point of its own, which takes only the plainest call: one `str`, which needs no
//! wait. It hands any other to pyo3's, so the two have one signature, one docstring and the same errors.

#![allow(unsafe_code)]

use std::ffi::CStr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;

use pyo3::exceptions::PySystemError;
use pyo3::ffi::{self, Py_ssize_t, PyCFunctionFastWithKeywords, PyMethodDef, PyObject};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyString, PyType};
use tidegate::__private::check_leased;

use super::Limiter;

trait Method {
    const NAME: &CStr;

    /// pyo3's entry point.
    fn generated() -> &'static OnceLock<PyCFunctionFastWithKeywords>;

    /// `None` means that it has done nothing.
    fn call<'py>(py: Python<'py>, limiter: &Limiter, key: &[u8]) -> Option<Bound<'py, PyAny>>;
}

struct Check;
struct Allow;

impl Method for Check {
    const NAME: &CStr = c"check";

    fn generated() -> &'static OnceLock<PyCFunctionFastWithKeywords> {
        static ENTRY: OnceLock<PyCFunctionFastWithKeywords> = OnceLock::new();
        &ENTRY
    }

    #[inline(always)]
    fn call<'py>(py: Python<'py>, limiter: &Limiter, key: &[u8]) -> Option<Bound<'py, PyAny>> {
        let spare = limiter.spares.take(py)?;
        spare.get().refill(match limiter.is_remote {
            false => limiter.engine.check(key),
            true => check_leased(&limiter.engine, key, 1)?,
        });
        Some(spare.into_any())
    }
}

impl Method for Allow {
    const NAME: &CStr = c"allow";

    fn generated() -> &'static OnceLock<PyCFunctionFastWithKeywords> {
        static ENTRY: OnceLock<PyCFunctionFastWithKeywords> = OnceLock::new();
        &ENTRY
    }

    #[inline(always)]
    fn call<'py>(py: Python<'py>, limiter: &Limiter, key: &[u8]) -> Option<Bound<'py, PyAny>> {
        let allowed = match limiter.is_remote {
            false => limiter.engine.allow(key),
            true => check_leased(&limiter.engine, key, 1)?.allowed(),
        };
        Some(PyBool::new(py, allowed).to_owned().into_any())
    }
}

/// Puts the entry points in place of pyo3's.
pub(crate) fn install(py: Python<'_>) -> PyResult<()> {
    let class = py.get_type::<Limiter>();
    replace::<Check>(&class)?;
    replace::<Allow>(&class)
}

fn replace<M: Method>(class: &Bound<'_, PyType>) -> PyResult<()> {
    let mut method = definition(class, M::NAME)
        .filter(|it| it.ml_flags == ffi::METH_FASTCALL | ffi::METH_KEYWORDS)
        .ok_or_else(|| PySystemError::new_err("Limiter's methods are not as they were built"))?;
    // SAFETY: the flags say which kind of function it is.
    M::generated().get_or_init(|| unsafe { method.ml_meth.PyCFunctionFastWithKeywords });
    method.ml_meth.PyCFunctionFastWithKeywords = enter::<M>;
    // SAFETY: the class is live and the definition is never freed. The result is a new reference or null.
    let descriptor = unsafe {
        let new = ffi::PyDescr_NewMethod(class.as_type_ptr(), Box::leak(Box::new(method)));
        Bound::from_owned_ptr_or_err(class.py(), new)
    }?;
    class.setattr(M::NAME.to_string_lossy(), descriptor)
}

/// A copy of the definition that the class was made with.
fn definition(class: &Bound<'_, PyType>, name: &CStr) -> Option<PyMethodDef> {
    // SAFETY: the class is live. Unless null, the slot is an array that ends with a definition with no name,
    // and the other names are C strings.
    unsafe {
        let first =
            ffi::PyType_GetSlot(class.as_type_ptr(), ffi::Py_tp_methods).cast::<PyMethodDef>();
        let all = (0..).map_while(|index| first.wrapping_add(index).as_ref());
        all.take_while(|it| !it.ml_name.is_null())
            .find(|it| CStr::from_ptr(it.ml_name) == name)
            .copied()
    }
}

/// # Safety
///
/// Only the interpreter calls it, as a method of a `Limiter`.
unsafe extern "C" fn enter<M: Method>(
    this: *mut PyObject,
    arguments: *const *mut PyObject,
    count: Py_ssize_t,
    keywords: *mut PyObject,
) -> *mut PyObject {
    if count == 1 && keywords.is_null() {
        // SAFETY: the thread is attached, `this` has been checked to be a `Limiter`, and there is one argument.
        let (py, this, key) = unsafe {
            let py = Python::assume_attached();
            let this = Borrowed::from_ptr(py, this).cast_unchecked::<Limiter>();
            (py, this, Borrowed::from_ptr(py, *arguments))
        };
        let plainly = || {
            M::call(py, this.get(), key.cast_exact::<PyString>().ok()?.to_str().ok()?.as_bytes())
        };
        // After a panic the call is made again, and pyo3 turns that one into an exception.
        if let Ok(Some(answer)) = catch_unwind(AssertUnwindSafe(plainly)) {
            return answer.into_ptr();
        }
    }
    // SAFETY: it takes these same arguments. It was set before this function could be called, and if it had
    // not been, the interpreter would raise a `SystemError` for the null.
    M::generated()
        .get()
        .map_or(std::ptr::null_mut(), |it| unsafe { it(this, arguments, count, keywords) })
}
