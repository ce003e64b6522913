//! Whom to trust.

use std::fmt::Display;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use tidegate_core::{Error, ErrorKind, error};

/// Trusts the authorities in `ca_file`, or else the system's.
pub(crate) fn tls_config(ca_file: Option<&str>) -> Result<Arc<ClientConfig>, Error> {
    let unusable = |why: &dyn Display| {
        let message = match ca_file {
            Some(path) => format!("cannot use ca_file {path:?}: {why}"),
            None => format!("cannot use the system's authorities: {why}; name a ca_file"),
        };
        error(ErrorKind::Store, message)
    };
    let certificates = match ca_file {
        Some(path) => (CertificateDer::pem_file_iter(path).and_then(Iterator::collect))
            .map_err(|cause| unusable(&cause))?,
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(certificates);
    if roots.is_empty() {
        return Err(unusable(&"no certificate in PEM form was found"));
    }
    #[allow(
        deprecated,
        reason = "ring has no post-quantum key exchange, but is far lighter to build"
    )]
    let provider = rustls::crypto::ring::default_provider();
    let mut config = ClientConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .map_err(|cause| unusable(&cause))?
        .with_root_certificates(roots)
        .with_no_client_auth();
    // The cache of sessions has a lock, which a forked child could find held.
    config.resumption = rustls::client::Resumption::disabled();
    Ok(Arc::new(config))
}
