//! What a line of the shell says.
//!
//! Nearly any word is also a path, so a command that went to the server would be answered with an empty result, and
//! the updates after a lost `begin` would commit one by one. So a line that opens with a command's word is that
//! command or an error, and a lone word is told apart from other expressions.

use anyhow::{Result, bail, ensure};
use tree::intake::is_ncname;

#[derive(Debug, PartialEq)]
pub enum Line<'a> {
    Blank,
    Help,
    Quit,
    Begin {
        isolation: &'static str,
        read_only: bool,
    },
    Commit,
    Rollback,
    Explain(&'a str),
    /// An expression that is only this name, and may be a misspelt command.
    Name(String, &'a str),
    Expression(&'a str),
}

fn is_filler(character: char) -> bool {
    character.is_whitespace() || character == ';'
}

/// A line without the comments of XQuery and SQL. It serves only to find commands, so strings need no care.
fn without_comments(line: &str) -> String {
    let mut text = line.to_owned();
    while let Some(start) = text.rfind("(:")
        && let Some(length) = text[start + 2..].find(":)")
    {
        text.replace_range(start..start + length + 4, " ");
    }
    let code = |line: &str| {
        // `--1` is a number.
        let is_comment =
            |&at: &usize| line[..at].ends_with(is_filler) || !line[at + 2..].starts_with(|c| !is_filler(c));
        line.match_indices("--").map(|(at, _)| at).find(is_comment).map_or(line, |at| &line[..at]).to_owned()
    };
    text.split(['\n', '\r']).map(code).collect::<Vec<_>>().join("\n")
}

fn begin(mut words: &[&str]) -> Option<Line<'static>> {
    let (mut isolation, mut read_only) = (None, None);
    while !words.is_empty() {
        let (repeats, rest) = match words {
            ["isolation", "level", rest @ ..] if !rest.is_empty() => (false, rest),
            ["read", "only", rest @ ..] | ["read-only", rest @ ..] => (read_only.replace(true).is_some(), rest),
            ["read", "write", rest @ ..] => (read_only.replace(false).is_some(), rest),
            ["serializable", rest @ ..] => (isolation.replace("serializable").is_some(), rest),
            ["repeatable", "read", "only" | "write", ..] => (isolation.replace("repeatable").is_some(), &words[1..]),
            ["repeatable", "read", rest @ ..] | ["repeatable", rest @ ..] => {
                (isolation.replace("repeatable").is_some(), rest)
            }
            ["read", "committed", rest @ ..] | ["committed", rest @ ..] => {
                (isolation.replace("committed").is_some(), rest)
            }
            ["read", "uncommitted", rest @ ..] | ["uncommitted", rest @ ..] => {
                (isolation.replace("uncommitted").is_some(), rest)
            }
            _ => return None,
        };
        if repeats {
            return None;
        }
        words = rest;
    }
    Some(Line::Begin { isolation: isolation.unwrap_or("serializable"), read_only: read_only.unwrap_or(false) })
}

impl Line<'_> {
    pub fn parse(line: &str) -> Result<Line<'_>> {
        // Files that were joined have a byte-order mark on other lines than the first.
        let line = line.trim_matches(|character| is_filler(character) || character == '\u{feff}');
        if let Some((word, expression)) = line.split_once(char::is_whitespace)
            && word.eq_ignore_ascii_case("explain")
        {
            return Ok(Line::Explain(expression.trim_start()));
        }
        let code = without_comments(line);
        let code = code.trim_matches(is_filler);
        let (word, rest) = code.split_once(is_filler).unwrap_or((code, ""));
        let rest = rest.to_ascii_lowercase().replace(',', " ");
        let words: Vec<&str> = rest.split_whitespace().collect();
        let options = match &words[..] {
            ["transaction" | "work", options @ ..] => options,
            options => options,
        };
        let command = match word.to_ascii_lowercase().as_str() {
            "" => Some(Line::Blank),
            "begin" | "start" => begin(options),
            "commit" | "end" => options.is_empty().then_some(Line::Commit),
            "rollback" | "abort" => options.is_empty().then_some(Line::Rollback),
            "help" => words.is_empty().then_some(Line::Help),
            "quit" | "exit" => words.is_empty().then_some(Line::Quit),
            "explain" => bail!("explain needs an expression straight after it"),
            _ if is_ncname(code) => Some(Line::Name(code.into(), line)),
            _ => Some(Line::Expression(line)),
        };
        ensure!(command.is_some() || !code.contains([';', '\n', '\r']), "{word} needs a line of its own");
        match command {
            Some(command) => Ok(command),
            None => bail!("{code:?} is no command: type help for those, or ./{word} for an element of that name"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_are_taken_as_people_write_them() {
        let begin = |isolation, read_only| Line::Begin { isolation, read_only };
        for (expected, lines) in [
            (
                begin("serializable", false),
                &["begin", "BEGIN;", "\u{feff}Begin ;;\r", "START TRANSACTION", "start"][..],
            ),
            (begin("serializable", false), &["begin work", "begin; -- prices", "(: a (: b :) :) begin (: c :)"]),
            (begin("serializable", true), &["begin read-only", "BEGIN TRANSACTION READ ONLY;"]),
            (begin("repeatable", false), &["begin repeatable", "BEGIN ISOLATION LEVEL REPEATABLE READ, READ WRITE"]),
            (begin("repeatable", true), &["begin repeatable read only", "begin repeatable read read only"]),
            (begin("committed", false), &["begin committed", "start transaction isolation level read committed"]),
            (begin("uncommitted", false), &["begin\tUncommitted"]),
            (Line::Commit, &["COMMIT", "commit work;", "END", "End Transaction"]),
            (Line::Rollback, &["ROLLBACK;", "rollback work", "ABORT"]),
            (Line::Quit, &["QUIT", "exit;"]),
            (Line::Help, &["Help;"]),
            (Line::Blank, &["", " ;\r", "\u{feff}", "-- begin", "--", "(: commit :)"]),
            (Line::Explain("//a"), &["EXPLAIN  //a;"]),
        ] {
            for line in lines {
                assert_eq!(Line::parse(line).unwrap(), expected, "{line:?}");
            }
        }
    }

    #[test]
    fn what_opens_like_a_command_is_never_an_expression() {
        for line in [
            "begin; delete node //a",
            "begin\ndelete node //a",
            "-- prices\rbegin\rdelete node //a",
            "BEGIN /* prices */",
            "begin quickly",
            "begin isolation level",
            "begin committed serializable",
            "commit and chain",
            "rollback to savepoint a",
            "end - 1",
            "quit now",
            "explain;",
        ] {
            assert!(Line::parse(line).is_err(), "{line:?}");
        }
    }

    #[test]
    fn a_lone_name_is_told_from_other_expressions() {
        for (line, name) in [("begn;", "begn"), ("comit -- now", "comit"), ("roll-back (: it :)", "roll-back")] {
            assert!(matches!(Line::parse(line).unwrap(), Line::Name(found, _) if found == name), "{line}");
        }
        for line in ["./begin", "end/@at", "--1", "1 --1", "'-- (: a :)'", "<!-- a -->", "declare variable $a := 1; $a"]
        {
            assert_eq!(Line::parse(line).unwrap(), Line::Expression(line));
        }
    }
}
