//! The `store=` argument, and how an object on a shared store is pickled.

use std::fmt::Write;
use std::path::{Path, PathBuf};

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyString, PyTuple};

use crate::convert::wrong_type;

/// A store's name. A `Path` stands for the file store there.
pub(crate) struct StoreName(String);

impl StoreName {
    pub(crate) fn memory() -> Self {
        Self("memory".into())
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether other processes can reach it. To open such a store may take a while.
    pub(crate) fn is_shared(&self) -> bool {
        !matches!(self.as_str(), "memory" | "memory://")
    }

    /// The same store, for a process with any working directory.
    fn anchored(&self) -> String {
        match (self.0.strip_prefix("file://"), std::env::current_dir()) {
            (Some(path), Ok(here)) if Path::new(path).is_relative() => {
                format!("{}/{path}", Self::of_file(&here).0)
            }
            _ => self.0.clone(),
        }
    }

    fn of_file(path: &Path) -> Self {
        let mut name = String::from("file://");
        for chunk in path.as_os_str().as_encoded_bytes().utf8_chunks() {
            name += &chunk.valid().replace('%', "%25");
            chunk.invalid().iter().for_each(|byte| _ = write!(name, "%{byte:02X}"));
        }
        Self(name)
    }
}

impl FromPyObject<'_, '_> for StoreName {
    type Error = PyErr;

    fn extract(store: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if store.is_instance_of::<PyString>() {
            return store.extract().map(Self);
        }
        let path = store.extract::<PathBuf>();
        path.map(|it| Self::of_file(&it))
            .map_err(|_| wrong_type("store", "a str or a Path", &store))
    }
}

/// The keyword arguments that make the same object again in another process. One in memory has none.
pub(crate) struct Recipe(Option<Py<PyDict>>);

impl Recipe {
    /// `options` are all of the object's keyword arguments but `store`.
    pub(crate) fn new(store: &StoreName, options: &Bound<'_, PyDict>) -> PyResult<Self> {
        if !store.is_shared() {
            return Ok(Self(None));
        }
        let options = options.copy()?;
        options.set_item("store", store.anchored())?;
        Ok(Self(Some(options.unbind())))
    }

    /// What `__reduce__` returns, for an object whose class takes `first` before the keywords.
    pub(crate) fn reduce<'py>(
        &self,
        object: &Bound<'py, PyAny>,
        first: impl IntoPyObject<'py>,
    ) -> PyResult<(Bound<'py, PyAny>, Bound<'py, PyTuple>)> {
        let (py, class) = (object.py(), object.get_type());
        let Some(options) = &self.0 else {
            return Err(PyTypeError::new_err(format!(
                "cannot pickle a {} in memory: a copy would count apart from it, so the two would \
                 admit twice as much; give it a store that processes share, such as \
                 store=\"file://PATH\"",
                class.name()?
            )));
        };
        let partial = py.import("functools")?.getattr("partial")?;
        Ok((partial.call((class,), Some(options.bind(py)))?, PyTuple::new(py, [first])?))
    }
}

/// A dict of some variables, each under its own name.
macro_rules! keywords {
    ($py:expr; $($name:ident),*) => {{
        let keywords = pyo3::types::PyDict::new($py);
        $(keywords.set_item(stringify!($name), $name)?;)*
        keywords
    }};
}
pub(crate) use keywords;
