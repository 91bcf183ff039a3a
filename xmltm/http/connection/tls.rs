//! TLS from a certificate and its key.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;

use crate::settings::Settings;
use crate::tls::provider;

/// The first byte that a TLS client sends.
pub const HANDSHAKE: u8 = 0x16;

pub fn acceptor(settings: &Settings) -> Result<Option<TlsAcceptor>> {
    let (certificate, key) = match (&settings.tls_certificate, &settings.tls_key) {
        (None, None) => return Ok(None),
        (Some(certificate), Some(key)) => (certificate, key),
        _ => bail!("tls_certificate and tls_key go together: set both"),
    };
    // Neither the paths nor the parser's errors are shown: either may hold the key itself.
    let certificate = std::fs::read(certificate).context("cannot read the file that tls_certificate names")?;
    let key = std::fs::read(key).context("cannot read the file that tls_key names")?;
    let chain = CertificateDer::pem_slice_iter(&certificate).collect::<Result<Vec<_>, _>>().unwrap_or_default();
    ensure!(!chain.is_empty(), "tls_certificate holds no certificate in PEM form");
    let key =
        PrivateKeyDer::from_pem_slice(&key).map_err(|_| anyhow!("tls_key holds no unencrypted key in PEM form"))?;
    let mut config = ServerConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, key)
        .context("tls_key does not go with tls_certificate")?;
    config.alpn_protocols = vec![b"http/1.1".to_vec()];
    Ok(Some(Arc::new(config).into()))
}
