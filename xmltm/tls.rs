//! The cryptography of HTTPS, and whom a client trusts.

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::{CertificateDer, pem::PemObject};
use rustls::{ClientConfig, RootCertStore, crypto};

use crate::roots;

#[allow(deprecated, reason = "ring has no post-quantum key exchange, but it is the provider that sqlx brings")]
pub fn provider() -> Arc<crypto::CryptoProvider> {
    Arc::new(crypto::ring::default_provider())
}

/// Trusts the system's certificates, or those in `SSL_CERT_FILE`, and also those in the PEM file `trusted`.
pub fn client_config(trusted: Option<&Path>) -> ClientConfig {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(roots::system().iter().cloned());
    store.add_parsable_certificates(trusted.into_iter().flat_map(CertificateDer::pem_file_iter).flatten().flatten());
    ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()
        .expect("ring has the default versions")
        .with_root_certificates(store)
        .with_no_client_auth()
}
