//! The certificate authorities that the system trusts.

use std::{env, sync::LazyLock};

use rustls::pki_types::CertificateDer;

static SYSTEM: LazyLock<Vec<CertificateDer<'static>>> =
    LazyLock::new(|| rustls_native_certs::load_native_certs().certs);

pub fn system() -> &'static [CertificateDer<'static>] {
    &SYSTEM
}

/// Leaves the system's roots to [`system`] alone. sqlx adds them to whichever roots it is given, so that any public
/// authority could vouch for a private database. It takes no TLS configuration, but it does follow these variables.
///
/// Call it only while the process has one thread.
#[expect(unsafe_code, reason = "the environment is the only way to tell sqlx")]
pub fn hide_system() {
    LazyLock::force(&SYSTEM);
    // SAFETY: No other thread exists that could read the environment meanwhile.
    unsafe {
        env::set_var("SSL_CERT_FILE", "/dev/null");
        env::remove_var("SSL_CERT_DIR");
    }
}
