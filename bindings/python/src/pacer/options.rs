//! The keyword arguments that a pacer and a set of them share.

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};
use tidegate::PacerBuilder;

use crate::clock::ManualClock;
use crate::convert::{detach_if, exception, max_keys, natural, span, wrong_type};
use crate::store::{Recipe, StoreName};
use crate::text::Text;

const OPTIONS: [&str; 10] = [
    "store",
    "key",
    "max_keys",
    "margin",
    "slow_below",
    "backoff",
    "max_wait",
    "max_retries",
    "deadline",
    "clock",
];

/// The arguments that a pacer or a set was made with.
pub(super) struct Arguments {
    limits: Option<String>,
    recipe: Recipe,
}

impl Arguments {
    pub(super) fn reduce<'py>(&self, object: &Bound<'py, PyAny>) -> PyResult<Reduced<'py>> {
        self.recipe.reduce(object, self.limits.as_deref())
    }
}

/// What `__reduce__` returns.
pub(super) type Reduced<'py> = (Bound<'py, PyAny>, Bound<'py, PyTuple>);

/// Makes a pacer or a set with `finish`, which may wait for a store.
pub(super) fn build<T: Send>(
    py: Python<'_>,
    limits: Option<&str>,
    options: Option<&Bound<'_, PyDict>>,
    finish: fn(PacerBuilder) -> Result<T, tidegate::Error>,
) -> PyResult<(T, Arguments)> {
    let (builder, store) = builder(limits, options)?;
    let recipe = Recipe::new(&store, options.unwrap_or(&PyDict::new(py)))?;
    let built = detach_if(py, store.is_shared(), || finish(builder)).map_err(exception)?;
    Ok((built, Arguments { limits: limits.map(str::to_owned), recipe }))
}

fn builder(
    limits: Option<&str>,
    options: Option<&Bound<'_, PyDict>>,
) -> PyResult<(PacerBuilder, StoreName)> {
    let mut builder = limits.into_iter().fold(tidegate::Pacer::builder(), PacerBuilder::limits);
    let mut store = StoreName::memory();
    for (name, value) in options.into_iter().flatten() {
        let name: &str = name.extract()?;
        let wrong = |expected| wrong_type(name, expected, &value);
        builder = match name {
            _ if value.is_none() && OPTIONS.contains(&name) => builder,
            "store" => {
                store = value.extract()?;
                builder.store(store.as_str())
            }
            "key" => builder.key(Text::require(name, &value)?),
            "max_keys" => builder.max_keys(max_keys(&value)?),
            "margin" => builder.margin(span(name, Some(&value))?),
            "slow_below" => builder.slow_below(value.extract().map_err(|_| wrong("a number"))?),
            "backoff" => builder.backoff(span(name, Some(&value))?),
            "max_wait" => builder.max_wait(span(name, Some(&value))?),
            "max_retries" => {
                let retries = natural(name, &value)?.and_then(|it| it.try_into().ok());
                builder.max_retries(
                    retries.ok_or_else(|| PyValueError::new_err("max_retries is too large"))?,
                )
            }
            "deadline" => builder.deadline(span(name, Some(&value))?),
            "clock" => {
                let clock = value.cast::<ManualClock>().map_err(|_| wrong("a ManualClock"))?;
                builder.clock(clock.get().0.clone())
            }
            _ => {
                let message =
                    format!("unknown option {name:?}; choose from {}", OPTIONS.join(", "));
                return Err(PyTypeError::new_err(message));
            }
        };
    }
    Ok((builder, store))
}
