//! Bearer tokens: how they are declared, who a request comes from, and what that caller may do.
//!
//! ```text
//!  app:Zk3vQ9…:write=shop,read        NAME:SECRET:GRANT,…   a grant is a right, on one collection or on all
//! ```
//!
//! Only a secret's digest is kept. What a token owns hangs on its name, so a secret can be replaced, and instances
//! that declare the same names agree on who owns what without storing it.

use std::fmt;
use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use axum::http::HeaderValue;
use percent_encoding::percent_decode_str;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;
use uuid::Uuid;

use crate::error::{Code, Result};
use crate::settings::Settings;

const SECRET_CHARACTERS: usize = 16;
const NAME_CHARACTERS: usize = 64;

/// Each includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Right {
    Read,
    Write,
    Admin,
}

impl fmt::Display for Right {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["read", "write", "admin"][*self as usize])
    }
}

struct Token {
    name: String,
    digest: [u8; 32],
    /// The last 32 bits of the ids of its transactions. No two names have the same.
    tag: u32,
    /// Without a collection, a right holds for all.
    grants: Vec<(Right, Option<String>)>,
}

impl Token {
    /// No error repeats any part of the text: in a malformed token, any part may be the secret.
    fn parse(text: &str) -> anyhow::Result<Token> {
        let [name, secret, grants] = text.splitn(3, ':').collect::<Vec<_>>()[..] else {
            bail!("it must have the form NAME:SECRET:RIGHTS");
        };
        let spelt = |text: &str, marks: &str| text.chars().all(|c| c.is_ascii_alphanumeric() || marks.contains(c));
        ensure!(
            (1..=NAME_CHARACTERS).contains(&name.len()) && spelt(name, "-._"),
            "its name must be 1 to {NAME_CHARACTERS} letters, digits and - . _"
        );
        ensure!(
            secret.len() >= SECRET_CHARACTERS && spelt(secret, "-._~+/="),
            "its secret must be {SECRET_CHARACTERS} or more letters, digits and - . _ ~ + / ="
        );
        Ok(Token {
            name: name.into(),
            digest: Sha256::digest(secret).into(),
            tag: Sha256::digest(name)[..4].iter().fold(0, |tag, &byte| tag << 8 | u32::from(byte)),
            grants: grants.split(',').map(grant).collect::<anyhow::Result<_>>()?,
        })
    }
}

fn grant(text: &str) -> anyhow::Result<(Right, Option<String>)> {
    let (right, collection) = text.split_once('=').map_or((text, None), |(right, name)| (right, Some(name)));
    let right = [Right::Read, Right::Write, Right::Admin].into_iter().find(|known| known.to_string() == right);
    let right = right.context("each of its rights must be read, write or admin, alone or followed by =COLLECTION")?;
    let Some(collection) = collection else { return Ok((right, None)) };
    ensure!(
        !collection.is_empty() && !collection.contains('*'),
        "a right takes the whole name of one collection after =; alone, it holds for all"
    );
    let name = percent_decode_str(collection).decode_utf8().ok().context("a collection's name must be UTF-8")?;
    Ok((right, Some(name.into())))
}

#[derive(Default)]
pub struct Tokens(Vec<Arc<Token>>);

impl Tokens {
    pub fn of(settings: &Settings) -> anyhow::Result<Tokens> {
        let mut tokens = Tokens::default();
        if let Some(text) = &settings.tokens {
            tokens.declare(text).context("in tokens")?;
        }
        if let Some(path) = &settings.tokens_file {
            // The path is not shown: it may be a token, given to the wrong setting.
            tokens
                .declare(&std::fs::read_to_string(path).context("cannot read tokens_file")?)
                .context("in tokens_file")?;
        }
        Ok(tokens)
    }

    fn declare(&mut self, text: &str) -> anyhow::Result<()> {
        let words = |line| str::split_whitespace(line).take_while(|word| !word.starts_with('#'));
        let before = self.0.len();
        for (word, number) in text.lines().flat_map(words).zip(1..) {
            let token = Token::parse(word).with_context(|| format!("token {number}"))?;
            for other in &self.0 {
                ensure!(other.digest != token.digest, "token {number}: its secret is that of an earlier token");
                ensure!(
                    other.tag != token.tag || other.name == token.name,
                    "token {number}: its name has the same hash as an earlier one; choose another"
                );
            }
            self.0.push(Arc::new(token));
        }
        // A variable that was meant to hold the tokens, and is empty, must not open the server.
        ensure!(self.0.len() > before, "there is no token; leave the setting out to go without");
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn identify(&self, authorization: Option<&HeaderValue>) -> Result<Caller> {
        if self.is_empty() {
            return Ok(Caller(None));
        }
        let words = authorization.and_then(|value| value.to_str().ok()?.split_once(' '));
        let Some((_, secret)) = words.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) else {
            return Err(Code::Unauthorized.because("this server needs a token: send `Authorization: Bearer SECRET`"));
        };
        let digest = Sha256::digest(secret.trim());
        // Every token is compared, in constant time.
        let found = self.0.iter().fold(None, |found, token| match token.digest.ct_eq(&digest).into() {
            true => Some(token),
            false => found,
        });
        let unknown = || Code::Unauthorized.because("the bearer token is not one of this server's");
        found.map(|token| Caller(Some(token.clone()))).ok_or_else(unknown)
    }
}

/// Who sent a request. On a server without tokens that is nobody in particular, who may do everything.
#[derive(Clone)]
pub struct Caller(Option<Arc<Token>>);

impl Caller {
    pub fn name(&self) -> Option<&str> {
        self.0.as_ref().map(|token| token.name.as_str())
    }

    /// Whether it has a right on a collection, or with `None` on all.
    pub fn may(&self, right: Right, collection: Option<&str>) -> bool {
        let covers = |(granted, on): &(Right, Option<String>)| {
            *granted >= right && on.as_deref().is_none_or(|on| Some(on) == collection)
        };
        self.0.as_ref().is_none_or(|token| token.grants.iter().any(covers))
    }

    pub fn require(&self, right: Right, collection: Option<&str>) -> Result<()> {
        if self.may(right, collection) {
            return Ok(());
        }
        let place = collection.map_or("all collections".into(), |name| format!("the collection {name:?}"));
        let name = self.name().unwrap_or_default();
        Err(Code::Forbidden
            .because(format!("this needs the right `{right}` on {place}, which the token {name:?} lacks")))
    }

    /// A random id that says whose transaction it is.
    pub fn new_transaction(&self) -> Uuid {
        let id = Uuid::new_v4();
        self.0.as_ref().map_or(id, |token| Uuid::from_u128(id.as_u128() >> 32 << 32 | u128::from(token.tag)))
    }

    pub fn began(&self, transaction: Uuid) -> bool {
        self.0.as_ref().is_none_or(|token| transaction.as_u128() as u32 == token.tag)
    }

    /// An Idempotency-Key as it is stored. Neither a name nor a key can hold a tab.
    pub fn own_key(&self, key: &str) -> String {
        self.name().map_or_else(|| key.into(), |name| format!("{name}\t{key}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECRET: &str = "sesame-sesame-sesame";

    fn declared(text: &str) -> anyhow::Result<Tokens> {
        let mut tokens = Tokens::default();
        tokens.declare(&text.replace('$', SECRET)).map(|()| tokens)
    }

    #[test]
    fn a_bad_declaration_is_refused_with_the_cause_and_without_the_secret() {
        for (text, cause) in [
            ("$", "NAME:SECRET:RIGHTS"),
            ("a:$", "NAME:SECRET:RIGHTS"),
            ("$:a:read", "16 or more"),
            ("a:$!:read", "16 or more"),
            (":$:read", "its name"),
            ("a:$:$", "read, write or admin"),
            ("a:$:read,", "read, write or admin"),
            ("a:$:read=", "whole name"),
            ("a:$:read=*", "whole name"),
            ("a:$:read=%ff", "UTF-8"),
            ("a:$:read b:$:write", "token 2: its secret"),
            (" # a:$:read\n", "no token"),
        ] {
            let refusal = format!("{:#}", declared(text).err().expect(text));
            assert!(refusal.contains(cause) && !refusal.contains("sesame"), "{text}: {refusal}");
        }
    }

    #[test]
    fn grants_add_up() {
        let tokens = declared("# first\r\na:$:read,write=b%20c,admin=d # last").unwrap();
        let caller = tokens.identify(Some(&format!("bearer  {SECRET}").parse().unwrap())).unwrap();
        let highest = |on| [Right::Admin, Right::Write, Right::Read].into_iter().find(|&right| caller.may(right, on));
        assert_eq!(
            [None, Some("b"), Some("b c"), Some("d")].map(highest),
            [Right::Read, Right::Read, Right::Write, Right::Admin].map(Some)
        );
    }
}
