//! Expressions and scripts as editors save them: UTF-8, or UTF-16 with a byte-order mark.

use std::io::{BufRead, Cursor, Read};

use anyhow::{Context, Result, ensure};
use encoding_rs::{Encoding, UTF_8};

pub fn read_all(mut source: impl Read) -> Result<String> {
    let mut bytes = Vec::new();
    source.read_to_end(&mut bytes)?;
    let (text, encoding, is_malformed) = UTF_8.decode(&bytes);
    ensure!(!is_malformed, "it is not valid {}; save it as UTF-8", encoding.name());
    Ok(text.into_owned())
}

/// The lines of a script, each with those that a `\` joins to it.
pub struct Script(Box<dyn BufRead>);

impl Script {
    /// UTF-8 is read line by line, so that a program can wait for one answer before it writes the next line.
    pub fn new(mut source: impl BufRead + 'static) -> Result<Script> {
        Ok(Script(match Encoding::for_bom(source.fill_buf()?) {
            Some((encoding, _)) if encoding != UTF_8 => {
                Box::new(Cursor::new(read_all(source).context("cannot read the script")?))
            }
            _ => Box::new(source),
        }))
    }

    pub fn next_line(&mut self) -> Result<Option<String>> {
        let mut joined = String::new();
        for line in self.0.by_ref().lines() {
            let line = line.context("cannot read the script")?;
            let Some(start) = line.strip_suffix('\\') else { return Ok(Some(joined + &line)) };
            joined.extend([start, "\n"]);
        }
        ensure!(joined.is_empty(), "the script ends in a \\, so its last line was not run");
        Ok(None)
    }
}
