//! Whom to trust, and who this client is.

use std::fmt::Display;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme,
};
use tidegate_core::{Error, ErrorKind, error};

use super::Address;

pub(crate) struct Tls<'a> {
    /// Without it, the system's authorities are trusted.
    pub(crate) ca_file: Option<&'a str>,
    /// The files of this client's certificate and of its key.
    pub(crate) identity: Option<(&'a str, &'a str)>,
    pub(crate) verify: Verify,
}

/// How much of a server's certificate must be right.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verify {
    ChainAndName,
    Chain,
    Nothing,
}

impl Tls<'_> {
    pub(crate) fn client_config(&self, seeds: &[Address]) -> Result<Arc<ClientConfig>, Error> {
        #[allow(
            deprecated,
            reason = "ring has no post-quantum key exchange, but is far lighter to build"
        )]
        let provider = rustls::crypto::ring::default_provider();
        let verifier = self.verifier(seeds, provider.signature_verification_algorithms)?;
        let builder = ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .map_err(|cause| unusable("TLS", cause))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier));
        let mut config = match self.identity {
            None => builder.with_no_client_auth(),
            Some((certificate, key)) => {
                let chain = certificates("cert_file", certificate)?;
                let unusable = |cause: &dyn Display| unusable(format!("the key in {key:?}"), cause);
                let key = PrivateKeyDer::from_pem_file(key).map_err(|cause| unusable(&cause))?;
                builder.with_client_auth_cert(chain, key).map_err(|cause| unusable(&cause))?
            }
        };
        // The cache of sessions has a lock, which a forked child could find held.
        config.resumption = rustls::client::Resumption::disabled();
        Ok(Arc::new(config))
    }

    fn verifier(
        &self,
        seeds: &[Address],
        algorithms: WebPkiSupportedAlgorithms,
    ) -> Result<Verifier, Error> {
        let named = self.ca_file.map(|path| certificates("ca_file", path)).transpose()?;
        let (mut roots, verify) = (RootCertStore::empty(), self.verify);
        if verify != Verify::Nothing {
            let system = || rustls_native_certs::load_native_certs().certs;
            roots.add_parsable_certificates(named.clone().unwrap_or_else(system));
            if roots.is_empty() {
                return Err(unusable(
                    "TLS",
                    "no authority's certificate was found; name a ca_file",
                ));
            }
        }
        let seeds = seeds.iter().filter_map(|seed| seed.server_name().ok()).collect();
        Ok(Verifier { verify, roots, named: named.unwrap_or_default(), seeds, algorithms })
    }
}

fn certificates(option: &str, path: &str) -> Result<Vec<CertificateDer<'static>>, Error> {
    let what = format!("{option} {path:?}");
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(all) if all.is_empty() => Err(unusable(what, "no certificate in PEM form was found")),
        read => read.map_err(|cause| unusable(what, cause)),
    }
}

fn unusable(what: impl Display, why: impl Display) -> Error {
    error(ErrorKind::Store, format!("cannot use {what}: {why}"))
}

/// rustls's own checks, with two things that they refuse and Redis is often run with: a server's own
/// certificate in `ca_file`, and nodes that are announced by their addresses.
#[derive(Debug)]
struct Verifier {
    verify: Verify,
    roots: RootCertStore,
    /// The certificates in `ca_file`.
    named: Vec<CertificateDer<'static>>,
    /// The hosts in the URL.
    seeds: Vec<ServerName<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    /// A node that the servers know only by its address may instead prove any of the URL's names.
    fn verify_name(
        &self,
        certificate: &ParsedCertificate<'_>,
        name: &ServerName<'_>,
    ) -> Result<(), rustls::Error> {
        let is_announced = matches!(name, ServerName::IpAddress(_)) && !self.seeds.contains(name);
        let proves = |seed| verify_server_name(certificate, seed).is_ok();
        match verify_server_name(certificate, name) {
            Err(_) if is_announced && self.seeds.iter().any(proves) => Ok(()),
            result => result,
        }
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        end_entity: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        use rustls::Error::InvalidCertificate;

        if self.verify == Verify::Nothing {
            return Ok(ServerCertVerified::assertion());
        }
        let certificate = ParsedCertificate::try_from(end_entity)?;
        let (is_named, all) = (self.named.contains(end_entity), self.algorithms.all);
        let roots = &self.roots;
        match verify_server_cert_signed_by_trust_anchor(
            &certificate,
            roots,
            intermediates,
            now,
            all,
        ) {
            // OpenSSL marks a self-signed certificate as an authority's. Its dates have been checked by now.
            Err(InvalidCertificate(CertificateError::Other(cause)))
                if is_named
                    && cause.0.downcast_ref() == Some(&webpki::Error::CaUsedAsEndEntity) => {}
            result => result?,
        }
        match self.verify_name(&certificate, name) {
            _ if self.verify == Verify::Chain => {}
            // The very certificate that was named needs no names in it.
            Err(InvalidCertificate(CertificateError::NotValidForNameContext {
                presented, ..
            })) if is_named && presented.is_empty() => {}
            result => result?,
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self.verify {
            Verify::Nothing => Ok(HandshakeSignatureValid::assertion()),
            _ => verify_tls12_signature(message, certificate, signature, &self.algorithms),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self.verify {
            Verify::Nothing => Ok(HandshakeSignatureValid::assertion()),
            _ => verify_tls13_signature(message, certificate, signature, &self.algorithms),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
