//! Headers and attributes, read in place from the caller's memory.

use std::ffi::c_char;

use tidegate::Fields;

use crate::arguments::{Element, array};
use crate::status::Failure;

/// A header or an attribute, as any bytes. It will not gain fields.
#[repr(C)]
#[derive(Debug)]
pub struct tidegate_field {
    /// May be NULL if `name_len` is 0.
    pub name: *const c_char,
    /// Its length in bytes.
    pub name_len: usize,
    /// May be NULL if `value_len` is 0.
    pub value: *const c_char,
    /// Its length in bytes.
    pub value_len: usize,
}

/// Fields whose names and values can all be read.
pub(crate) struct Checked<'a> {
    fields: &'a [tidegate_field],
    name: &'static str,
}

impl<'a> Checked<'a> {
    /// # Safety
    ///
    /// As for [`array`], of the fields and of each name and value in them.
    pub(crate) unsafe fn new(
        start: *const tidegate_field,
        count: usize,
        name: &'static str,
    ) -> Result<Self, Failure> {
        // SAFETY: the caller's promise is the same.
        let checked = Self { fields: unsafe { array(start, count, name) }?, name };
        (0..count).try_for_each(|index| checked.get(index).map(drop))?;
        Ok(checked)
    }

    /// Each name with its value.
    #[inline]
    pub(crate) fn pairs(&self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        (0..self.fields.len()).flat_map(|index| self.get(index))
    }

    #[inline]
    fn get(&self, index: usize) -> Result<(&'a [u8], &'a [u8]), Failure> {
        let (field, part) = (&self.fields[index], |part| Element(self.name, index, part));
        // SAFETY: the caller of `new` vouched for both.
        unsafe {
            Ok((
                array(field.name.cast(), field.name_len, part("name"))?,
                array(field.value.cast(), field.value_len, part("value"))?,
            ))
        }
    }
}

impl Fields for Checked<'_> {
    fn each<'a>(&'a self, visit: &mut dyn FnMut(&[u8], &'a [u8])) {
        for (name, value) in self.pairs() {
            visit(name, value);
        }
    }
}
