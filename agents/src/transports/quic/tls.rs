//! TLS 1.3 with a certificate made for this process, which the receiver verifies.

use std::sync::{Arc, OnceLock};

use anyhow::{Result, anyhow};
use noq_proto::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use noq_proto::crypto::{ClientConfig, ServerConfig};
use noq_proto::rustls::crypto::{ActiveKeyExchange, SharedSecret, SupportedKxGroup};
use noq_proto::rustls::pki_types::PrivatePkcs8KeyDer;
use noq_proto::rustls::{self, NamedGroup, RootCertStore};

pub const SERVER_NAME: &str = "sender.test";

pub type Pair = (Arc<dyn ServerConfig>, Arc<dyn ClientConfig>);

/// Without `encrypt`, the keys that the two ends agree on are no secret.
pub fn configs(encrypt: bool) -> Result<Pair> {
    static CONFIGS: [OnceLock<Result<Pair>>; 2] = [const { OnceLock::new() }; 2];
    let built = CONFIGS[usize::from(encrypt)].get_or_init(|| build(encrypt));
    built.as_ref().cloned().map_err(|error| anyhow!("setting up TLS: {error:#}"))
}

/// A key exchange whose messages are as long as a real one's, and which takes no time.
#[derive(Clone, Debug)]
struct NoExchange {
    group: NamedGroup,
    share: Vec<u8>,
}

impl SupportedKxGroup for NoExchange {
    fn start(&self) -> Result<Box<dyn ActiveKeyExchange>, rustls::Error> {
        Ok(Box::new(self.clone()))
    }

    fn name(&self) -> NamedGroup {
        self.group
    }
}

impl ActiveKeyExchange for NoExchange {
    fn complete(self: Box<Self>, _: &[u8]) -> Result<SharedSecret, rustls::Error> {
        Ok(self.share.into())
    }

    fn pub_key(&self) -> &[u8] {
        &self.share
    }

    fn group(&self) -> NamedGroup {
        self.group
    }
}

fn build(encrypt: bool) -> Result<Pair> {
    // Ed25519 and a fixed serial number make every handshake the same size, as seeded runs need.
    let key = rcgen::KeyPair::generate_for(&rcgen::PKCS_ED25519)?;
    let mut parameters = rcgen::CertificateParams::new([SERVER_NAME.to_owned()])?;
    parameters.serial_number = Some(1.into());
    let certificate = parameters.self_signed(&key)?.der().clone();

    #[expect(
        deprecated,
        reason = "ring has no post-quantum key exchange, which zeros between two namespaces do not need"
    )]
    let mut provider = rustls::crypto::ring::default_provider();
    provider.cipher_suites = vec![rustls::crypto::ring::cipher_suite::TLS13_AES_128_GCM_SHA256];
    // The default, P-384, takes milliseconds of the flows' thread for each connection.
    let mut exchange = rustls::crypto::ring::kx_group::X25519;
    if !encrypt {
        let share = exchange.start()?.pub_key().to_vec();
        exchange = Box::leak(Box::new(NoExchange { group: exchange.name(), share }));
    }
    provider.kx_groups = vec![exchange];
    let provider = Arc::new(provider);
    let versions = [&rustls::version::TLS13];
    let mut server = rustls::ServerConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&versions)?
        .with_no_client_auth()
        .with_single_cert(vec![certificate.clone()], PrivatePkcs8KeyDer::from(key.serialize_der()).into())?;
    let mut roots = RootCertStore::empty();
    roots.add(certificate)?;
    let mut client = rustls::ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&versions)?
        .with_root_certificates(roots)
        .with_no_client_auth();

    // Nothing may carry over from one connection to the next.
    server.send_tls13_tickets = 0;
    client.resumption = rustls::client::Resumption::disabled();
    server.alpn_protocols = vec![b"testbed".to_vec()];
    client.alpn_protocols = server.alpn_protocols.clone();
    Ok((Arc::new(QuicServerConfig::try_from(server)?), Arc::new(QuicClientConfig::try_from(client)?)))
}
