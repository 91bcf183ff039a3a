//! Expressions and scripts as editors save them: in UTF-8 or UTF-16.

use std::fs::File;
use std::io::{BufRead, Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use encoding_rs::UTF_8;

use crate::encoding::{decode, encoding_of};

pub fn read_all(mut source: impl Read) -> Result<String> {
    let mut bytes = Vec::new();
    source.read_to_end(&mut bytes)?;
    let text = decode(&bytes).map_err(|encoding| anyhow!("it is not valid {}; save it as UTF-8", encoding.name()))?;
    Ok(text.into_owned())
}

pub fn read_file(file: &Path) -> Result<String> {
    File::open(file).map_err(Into::into).and_then(read_all).with_context(|| format!("cannot read {}", file.display()))
}

/// The lines of a script, each with those that a `\` joins to it.
pub struct Script(Box<dyn BufRead>);

impl Script {
    /// UTF-8 is read line by line, so that a program can wait for one answer before it writes the next line.
    pub fn new(mut source: impl BufRead + 'static) -> Result<Script> {
        if encoding_of(source.fill_buf()?) == UTF_8 {
            return Ok(Script(Box::new(source)));
        }
        Ok(Script(Box::new(Cursor::new(read_all(source).context("cannot read the script")?))))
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
