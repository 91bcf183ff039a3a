//! The compact bytes of the history. Most keys there begin as the key before them does, so only the rest is written.

use super::marks::push_length;
use crate::model::fault::Fault;
use crate::model::label::Label;

#[derive(Default)]
pub(crate) struct Encoder {
    pub bytes: Vec<u8>,
    /// The key that the next one is written against.
    pub last_key: Label,
}

impl Encoder {
    pub fn number(&mut self, number: u64) {
        push_length(&mut self.bytes, number as usize);
    }

    pub fn count(&mut self, count: usize) {
        push_length(&mut self.bytes, count);
    }

    pub fn slice(&mut self, bytes: &[u8]) {
        self.count(bytes.len());
        self.bytes.extend_from_slice(bytes);
    }

    pub fn key(&mut self, key: &Label) {
        let shared = key.as_bytes().iter().zip(self.last_key.as_bytes()).take_while(|(new, old)| new == old).count();
        self.count(shared);
        self.slice(&key.as_bytes()[shared..]);
        self.last_key = key.clone();
    }
}

/// Damaged bytes give a fault, never a panic, and no allocation that is longer than they are.
pub(crate) struct Decoder<'a> {
    rest: &'a [u8],
    pub last_key: Label,
}

impl<'a> Decoder<'a> {
    pub fn new(bytes: &'a [u8], last_key: Label) -> Decoder<'a> {
        Decoder { rest: bytes, last_key }
    }

    pub fn unreadable() -> Fault {
        Fault::Damaged("a record of the history is unreadable".into())
    }

    pub fn is_done(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn number(&mut self) -> Result<u64, Fault> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let &byte = self.rest.split_off_first().ok_or_else(Decoder::unreadable)?;
            number |= u64::from(byte & 0x7F) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(Decoder::unreadable())
    }

    pub fn slice(&mut self) -> Result<&'a [u8], Fault> {
        let length = self.number()? as usize;
        self.rest.split_off(..length).ok_or_else(Decoder::unreadable)
    }

    pub fn text(&mut self) -> Result<String, Fault> {
        Ok(str::from_utf8(self.slice()?).map_err(|_| Decoder::unreadable())?.into())
    }

    pub fn key(&mut self) -> Result<Label, Fault> {
        let shared = self.number()? as usize;
        let shared = self.last_key.as_bytes().get(..shared).ok_or_else(Decoder::unreadable)?;
        let mut key = Label::from_bytes(shared);
        key.push(self.slice()?);
        self.last_key = key.clone();
        Ok(key)
    }
}
