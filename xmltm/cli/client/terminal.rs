//! Keeps other people's text from steering a terminal.
//!
//! A control character is shown as JSON would escape it. So compact JSON can be treated like any other text, and keeps
//! its meaning.

use std::io::{IsTerminal, Write};

use encoding_rs::{Decoder, UTF_8};

fn push_escaped(text: &mut String, character: char) {
    match character {
        '\n' | '\r' | '\t' => text.extend(character.escape_default()),
        _ => text.push_str(&format!("\\u{:04x}", u32::from(character))),
    }
}

/// Text as part of one line, which it can neither end nor, by a change of direction, rearrange.
pub fn printable(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_control() || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
            push_escaped(&mut shown, character);
        } else {
            shown.push(character);
        }
    }
    shown
}

/// Standard output. A file or a pipe gets every byte as it is, and a terminal no controls but tabs and line ends.
pub fn stdout() -> Box<dyn Write> {
    let out = std::io::stdout();
    if out.is_terminal() { Box::new(Screen::new(out)) } else { Box::new(out) }
}

struct Screen<W> {
    out: W,
    decoder: Decoder,
    /// A carriage return is held back until the next character shows whether it is part of a line end.
    holds_return: bool,
}

impl<W> Screen<W> {
    fn new(out: W) -> Screen<W> {
        Screen { out, decoder: UTF_8.new_decoder(), holds_return: false }
    }
}

impl<W: Write> Write for Screen<W> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        let mut text = String::with_capacity(self.decoder.max_utf8_buffer_length(bytes.len()).unwrap_or(bytes.len()));
        let (_, read, _) = self.decoder.decode_to_string(bytes, &mut text, false);
        let mut shown = String::with_capacity(text.len());
        for character in text.chars() {
            if std::mem::replace(&mut self.holds_return, character == '\r') && character != '\n' {
                push_escaped(&mut shown, '\r');
            }
            match character {
                '\r' => {}
                '\n' | '\t' => shown.push(character),
                _ if character.is_control() => push_escaped(&mut shown, character),
                _ => shown.push(character),
            }
        }
        self.out.write_all(shown.as_bytes())?;
        Ok(read)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        self.out.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn json_keeps_its_meaning() {
        let text = "a\u{1b}[2J\u{7f}\u{9b}\u{202e}\n\\é";
        let shown = printable(&serde_json::to_string(text).unwrap());
        assert_eq!(shown, r#""a\u001b[2J\u007f\u009b\u202e\n\\é""#);
        assert_eq!(serde_json::from_str::<String>(&shown).unwrap(), text);
    }

    #[test]
    fn a_screen_gets_only_tabs_and_line_ends_wherever_the_chunks_end() {
        let text = "é\u{9b}2J\tb\r\nover\rwritten\u{1b}\n";
        for size in 1..=text.len() {
            let mut screen = Screen::new(Vec::new());
            text.as_bytes().chunks(size).for_each(|chunk| screen.write_all(chunk).unwrap());
            assert_eq!(String::from_utf8(screen.out).unwrap(), "é\\u009b2J\tb\nover\\rwritten\\u001b\n");
        }
    }
}
