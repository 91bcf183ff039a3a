//! Reading the SQL script that `pg_restore` writes.
//!
//! It ends each statement with a semicolon and a line break, and has rows after each `COPY`. Names and function bodies
//! may hold anything, so only what stands outside all quotes counts. A quote within a string is always doubled, never
//! escaped by a backslash.

use anyhow::{Context, Result};
use tokio::io::{AsyncBufRead, AsyncBufReadExt};

/// Rows are handed on in portions of about this size.
const PORTION_BYTES: usize = 256 << 10;

pub struct Script<R> {
    input: R,
    /// Whether the input has ended within a statement or within rows.
    pub is_cut_short: bool,
}

impl<R: AsyncBufRead + Unpin> Script<R> {
    pub fn new(input: R) -> Script<R> {
        Script { input, is_cut_short: false }
    }

    /// The next statement with its semicolon, past any comments and commands of `psql`.
    pub async fn statement(&mut self) -> Result<Option<String>> {
        let mut statement = String::new();
        let mut nesting = Nesting::default();
        loop {
            let mut line = Vec::new();
            if self.input.read_until(b'\n', &mut line).await? == 0 {
                self.is_cut_short |= !statement.is_empty();
                return Ok(None);
            }
            if statement.is_empty() && (line == b"\n" || line.starts_with(b"--") || line.starts_with(b"\\")) {
                continue;
            }
            let line = str::from_utf8(&line).context("the backup has names that are not in UTF-8")?;
            nesting.pass(line);
            statement += line;
            if nesting.is_outside() && line.ends_with(";\n") {
                statement.pop();
                return Ok(Some(statement));
            }
        }
    }

    /// The next rows of a `COPY`, and whether more follow.
    pub async fn rows(&mut self) -> Result<(Vec<u8>, bool)> {
        let mut rows = Vec::new();
        while rows.len() < PORTION_BYTES {
            let start = rows.len();
            self.input.read_until(b'\n', &mut rows).await?;
            self.is_cut_short = !rows[start..].ends_with(b"\n");
            if self.is_cut_short || rows[start..] == *b"\\.\n" {
                rows.truncate(start);
                return Ok((rows, false));
            }
        }
        Ok((rows, true))
    }
}

/// What is open at the end of the lines read so far.
#[derive(Default)]
struct Nesting {
    quote: Option<String>,
    /// The statements of a rule stand in parentheses.
    parentheses: isize,
    /// Those of a function in standard SQL stand between two lines of their own.
    is_in_body: bool,
}

impl Nesting {
    fn is_outside(&self) -> bool {
        self.quote.is_none() && self.parentheses == 0 && !self.is_in_body
    }

    fn pass(&mut self, line: &str) {
        match line {
            "    BEGIN ATOMIC\n" if self.quote.is_none() => self.is_in_body = true,
            "END;\n" if self.quote.is_none() => self.is_in_body = false,
            _ => {}
        }
        let mut rest = line;
        loop {
            if let Some(quote) = &self.quote {
                let Some((_, after)) = rest.split_once(quote.as_str()) else { return };
                rest = after;
                self.quote = None;
            }
            let Some(start) = rest.find(['(', ')', '\'', '"', '$']) else { return };
            let (mark, after) = rest[start..].split_at(1);
            rest = after;
            match mark {
                "(" => self.parentheses += 1,
                ")" => self.parentheses -= 1,
                // Without a second dollar sign it is a parameter, such as $1.
                "$" => {
                    if let Some((tag, after)) = rest.split_once('$')
                        && tag.chars().all(|c| c == '_' || c.is_ascii_alphabetic())
                    {
                        self.quote = Some(format!("${tag}$"));
                        rest = after;
                    }
                }
                _ => self.quote = Some(mark.to_owned()),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn only_what_stands_outside_quotes_ends_a_statement() {
        let statements = [
            "CREATE TABLE t (\"a;\nCOPY t FROM stdin;\n\"\"'\" text DEFAULT 'it''s;\n\\');",
            "CREATE FUNCTION f(text) AS $_$\n-- it's\nSELECT $1, $$;\n$$;\n$_$;",
            "CREATE FUNCTION g(text)\n    BEGIN ATOMIC\n SELECT $1, $1;\nEND;",
            "CREATE RULE r AS ON INSERT TO t DO ( NOTIFY a;\n NOTIFY b;\n);",
        ];
        let text = format!("--\n-- Name: it's;\n\n\\restrict key\n{}\n", statements.join("\n\n"));
        let mut script = Script::new(text.as_bytes());
        for statement in statements {
            assert_eq!(script.statement().await.unwrap().as_deref(), Some(statement));
        }
        assert_eq!((script.statement().await.unwrap(), script.is_cut_short), (None, false));
    }

    #[tokio::test]
    async fn rows_end_at_their_mark_and_half_a_row_is_not_given() {
        let mut script = Script::new(&b"--a;\n\\\\.\n\\.\nb\nc"[..]);
        assert_eq!((script.rows().await.unwrap(), script.is_cut_short), ((b"--a;\n\\\\.\n".to_vec(), false), false));
        assert_eq!((script.rows().await.unwrap(), script.is_cut_short), ((b"b\n".to_vec(), false), true));
    }
}
