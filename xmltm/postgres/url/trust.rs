//! Whether a connection must be encrypted, and who may vouch for the server, by libpq's rules.

use std::{env, fs, path::PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use rustls::RootCertStore;
use sqlx::postgres::PgSslMode;

use super::{DatabaseUrl, Value};
use crate::roots;

pub struct Trust {
    pub mode: PgSslMode,
    /// `None` if the server is not verified.
    pub roots: Option<Roots>,
}

pub enum Roots {
    System,
    /// These and no others, in PEM.
    Given(Vec<u8>),
}

impl Trust {
    pub fn of(url: &DatabaseUrl) -> Result<Trust> {
        use PgSslMode::{Allow, Disable, Prefer, Require, VerifyCa, VerifyFull};
        let named = url.value("sslrootcert");
        let system = named.as_ref().filter(|named| named.text == "system");
        let mode = match url.value("sslmode") {
            Some(Value { text, origin }) => text
                .parse()
                .map_err(|_| anyhow!("{origin} must be disable, allow, prefer, require, verify-ca or verify-full"))?,
            None if system.is_some() && !url.is_socket() => VerifyFull,
            None if env::var("PGREQUIRESSL").is_ok_and(|it| it.starts_with('1')) && !url.is_socket() => Require,
            None => Prefer,
        };
        let is_optional = matches!(mode, Disable | Allow | Prefer);
        if is_optional && url.is_socket() {
            return Ok(Trust { mode, roots: None });
        }
        if let Some(Value { origin, .. }) = url.value("sslnegotiation").filter(|it| it.text == "direct") {
            ensure!(!is_optional, "{origin} is `direct`, which needs an sslmode of require or stronger");
        }
        if let Some(Value { origin, .. }) = system {
            // Anyone can have a public authority vouch for some name of their own.
            ensure!(matches!(mode, VerifyFull), "{origin} is `system`, which is safe only with sslmode=verify-full");
            return Ok(Trust { mode, roots: Some(Roots::System) });
        }
        if is_optional {
            return Ok(Trust { mode, roots: None });
        }
        Ok(match (mode, given_roots(named)?) {
            (Require, None) => Trust { mode, roots: None },
            (Require, Some(pem)) => Trust { mode: VerifyCa, roots: Some(Roots::Given(pem)) },
            (VerifyCa, None) => bail!(
                "sslmode=verify-ca needs an sslrootcert, or ~/.postgresql/root.crt; for the system's roots, use \
                 sslmode=verify-full"
            ),
            (_, pem) => Trust { mode, roots: Some(pem.map_or(Roots::System, Roots::Given)) },
        })
    }
}

/// The roots that `sslrootcert` names, or else those in libpq's default file.
fn given_roots(named: Option<Value>) -> Result<Option<Vec<u8>>> {
    match named {
        // sqlx takes the certificates themselves in place of a path.
        Some(Value { text, .. }) if text.trim_start().starts_with("-----BEGIN") => Ok(Some(text.into_bytes())),
        Some(Value { text, origin }) => fs::read(text).map(Some).with_context(|| format!("cannot read {origin}")),
        None => default_file("root.crt").map(fs::read).transpose().context("cannot read ~/.postgresql/root.crt"),
    }
}

/// A file that libpq uses without being told, if it exists.
pub fn default_file(name: &str) -> Option<PathBuf> {
    Some(env::home_dir()?.join(".postgresql").join(name)).filter(|path| path.exists())
}

impl Roots {
    pub fn into_pem(self) -> Vec<u8> {
        let Roots::Given(pem) = self else { return system_pem().into_bytes() };
        pem
    }
}

/// Leaves out what rustls cannot read, for which sqlx would refuse them all.
fn system_pem() -> String {
    let mut pem = String::new();
    for certificate in roots::system().iter().filter(|&it| RootCertStore::empty().add(it.clone()).is_ok()) {
        pem += "-----BEGIN CERTIFICATE-----\n";
        for line in certificate.chunks(48) {
            BASE64_STANDARD.encode_string(line, &mut pem);
            pem.push('\n');
        }
        pem += "-----END CERTIFICATE-----\n";
    }
    pem
}
