//! A locale of the C library. Nothing else sorts as the server's does, and no safe crate wraps it.

#![expect(unsafe_code, reason = "the C library is called")]

use std::ffi::{CString, c_char, c_int};

use cq_syntax::LetterCase;
use libc::{LC_COLLATE_MASK, LC_CTYPE_MASK, locale_t};

unsafe extern "C" {
    fn strxfrm_l(key: *mut c_char, text: *const c_char, room: usize, locale: locale_t) -> usize;
    safe fn towlower_l(letter: u32, locale: Handle) -> u32;
    safe fn towupper_l(letter: u32, locale: Handle) -> u32;
    safe fn iswalnum_l(letter: u32, locale: Handle) -> c_int;
}

/// It comes only from `newlocale`, and is never changed or freed. So it is valid for good, in any thread.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(super) struct Handle(locale_t);

// SAFETY: as above.
unsafe impl Send for Handle {}
// SAFETY: as above.
unsafe impl Sync for Handle {}

impl Handle {
    /// `None` if this machine lacks it.
    pub(super) fn open(name: &str) -> Option<Self> {
        let name = CString::new(name).ok()?;
        // SAFETY: the name ends in a zero, and no locale is given to be changed.
        let locale = unsafe {
            libc::newlocale(LC_COLLATE_MASK | LC_CTYPE_MASK, name.as_ptr(), std::ptr::null_mut())
        };
        (!locale.is_null()).then_some(Self(locale))
    }

    pub(super) fn sort_key(self, text: &str, key: &mut Vec<u8>) {
        // The server's text has no zero.
        let text = CString::new(text).unwrap_or_default();
        // SAFETY: with no room nothing is written, and the text ends in a zero.
        let length = unsafe { strxfrm_l(std::ptr::null_mut(), text.as_ptr(), 0, self.0) };
        let mut own = vec![0_u8; length + 1];
        // SAFETY: it writes no more than the room that it is given.
        unsafe { strxfrm_l(own.as_mut_ptr().cast(), text.as_ptr(), own.len(), self.0) };
        key.extend(&own[..length]);
    }

    pub(super) fn in_case(self, text: &str, case: LetterCase) -> String {
        let change = |letter: char, is_capital: bool| {
            let code = if is_capital {
                towupper_l(letter.into(), self)
            } else {
                towlower_l(letter.into(), self)
            };
            char::from_u32(code).unwrap_or(letter)
        };
        case.apply(text, |letter| iswalnum_l(letter.into(), self) != 0, change)
    }
}
