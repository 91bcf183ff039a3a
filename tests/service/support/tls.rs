//! Certificates, and connections that trust one.

use std::{io::BufReader, net::TcpStream, path::Path, process::Command, sync::Arc};

use rustls::pki_types::{CertificateDer, pem::PemObject};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::{Raw, Server};

/// Makes a certificate for localhost, and gives its path and its key's.
pub fn certify(folder: &Path, name: &str) -> [String; 2] {
    let [certificate, key] = ["crt", "key"].map(|kind| format!("{}/{name}.{kind}", folder.display()));
    let options = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=localhost \
                   -addext subjectAltName=DNS:localhost,IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    let mut openssl = Command::new("openssl");
    let made = openssl.args(options.split(' ')).args(["-out", &certificate, "-keyout", &key]).output().unwrap();
    assert!(made.status.success(), "{made:?}");
    [certificate, key]
}

impl Raw<StreamOwned<ClientConnection, TcpStream>> {
    #[allow(deprecated, reason = "ring is the only provider that is built")]
    pub fn over_tls(server: &Server, certificate: &str) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(certificate).unwrap()).unwrap();
        let config = Arc::new(ClientConfig::builder().with_root_certificates(roots).with_no_client_auth());
        let session = ClientConnection::new(config, "localhost".try_into().unwrap()).unwrap();
        Raw(BufReader::new(StreamOwned::new(session, Raw::to(server).0.into_inner())))
    }
}
