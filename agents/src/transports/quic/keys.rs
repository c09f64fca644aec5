//! Standing between noq and its TLS keys, where packets are in the clear.
//!
//! That serves two ends. The sender's [`Port`] reads what noq does not pass on. And in virtual time
//! packets need no protection: the handshake is real and every packet keeps its size, tag included,
//! so nothing on the path can tell. Only the processor time for encrypting zeros is saved.

use std::any::Any;
use std::sync::Arc;

use bytes::BytesMut;
use noq_proto::crypto::{
    ClientConfig, CryptoError, ExportKeyingMaterialError, HeaderKey, KeyPair, Keys, PacketKey, ServerConfig, Session,
    UnsupportedVersion,
};
use noq_proto::transport_parameters::TransportParameters;
use noq_proto::{ConnectError, ConnectionId, PathId, Side, TransportError};

use super::port::Port;

/// What is done at the keys of one end.
#[derive(Clone)]
pub struct KeyHooks {
    pub encrypt: bool,
    pub port: Option<Port>,
}

/// Stands in front of a real configuration, session or key.
pub struct Hooked<T> {
    pub inner: T,
    pub hooks: KeyHooks,
}

impl KeyHooks {
    fn packet_keys(&self, keys: KeyPair<Box<dyn PacketKey>>) -> KeyPair<Box<dyn PacketKey>> {
        let hook = |key| -> Box<dyn PacketKey> { Box::new(Hooked { inner: key, hooks: self.clone() }) };
        KeyPair { local: hook(keys.local), remote: hook(keys.remote) }
    }

    fn keys(&self, Keys { header, packet }: Keys) -> Keys {
        let hook = |key: Box<dyn HeaderKey>| -> Box<dyn HeaderKey> {
            if self.encrypt { key } else { Box::new(Unprotected(key.sample_size())) }
        };
        Keys {
            header: KeyPair { local: hook(header.local), remote: hook(header.remote) },
            packet: self.packet_keys(packet),
        }
    }
}

impl PacketKey for Hooked<Box<dyn PacketKey>> {
    fn encrypt(&self, path: PathId, number: u64, packet: &mut [u8], header_length: usize) {
        if let Some(port) = &self.hooks.port {
            port.sending(packet[0], number, packet.len(), &packet[header_length..packet.len() - self.tag_len()]);
        }
        if self.hooks.encrypt {
            self.inner.encrypt(path, number, packet, header_length);
        }
    }

    fn decrypt(&self, path: PathId, number: u64, header: &[u8], payload: &mut BytesMut) -> Result<(), CryptoError> {
        let length = header.len() + payload.len();
        if self.hooks.encrypt {
            self.inner.decrypt(path, number, header, payload)?;
        } else {
            payload.truncate(payload.len().checked_sub(self.tag_len()).ok_or(CryptoError)?);
        }
        if let Some(port) = &self.hooks.port {
            port.received(header[0], number, length, payload);
        }
        Ok(())
    }

    fn tag_len(&self) -> usize {
        self.inner.tag_len()
    }

    fn confidentiality_limit(&self) -> u64 {
        self.inner.confidentiality_limit()
    }

    fn integrity_limit(&self) -> u64 {
        self.inner.integrity_limit()
    }
}

/// A header key that changes nothing. It has the size of the real key's sample.
struct Unprotected(usize);

impl HeaderKey for Unprotected {
    fn decrypt(&self, _: usize, _: &mut [u8]) {}

    fn encrypt(&self, _: usize, _: &mut [u8]) {}

    fn sample_size(&self) -> usize {
        self.0
    }
}

impl ServerConfig for Hooked<Arc<dyn ServerConfig>> {
    fn initial_keys(&self, version: u32, destination: ConnectionId) -> Result<Keys, UnsupportedVersion> {
        self.inner.initial_keys(version, destination)
    }

    fn retry_tag(&self, version: u32, destination: ConnectionId, packet: &[u8]) -> [u8; 16] {
        self.inner.retry_tag(version, destination, packet)
    }

    fn start_session(&self, version: u32, parameters: &TransportParameters) -> Box<dyn Session> {
        Box::new(Hooked { inner: self.inner.start_session(version, parameters), hooks: self.hooks.clone() })
    }
}

impl ClientConfig for Hooked<Arc<dyn ClientConfig>> {
    fn start_session(
        &self,
        version: u32,
        server: &str,
        parameters: &TransportParameters,
    ) -> Result<Box<dyn Session>, ConnectError> {
        Ok(Box::new(Hooked {
            inner: self.inner.start_session(version, server, parameters)?,
            hooks: self.hooks.clone(),
        }))
    }
}

impl Session for Hooked<Box<dyn Session>> {
    fn write_handshake(&mut self, buffer: &mut Vec<u8>) -> Option<Keys> {
        self.inner.write_handshake(buffer).map(|keys| self.hooks.keys(keys))
    }

    fn next_1rtt_keys(&mut self) -> Option<KeyPair<Box<dyn PacketKey>>> {
        self.inner.next_1rtt_keys().map(|keys| self.hooks.packet_keys(keys))
    }

    /// These are always real, since the endpoint reads a connection's first packet with its own.
    fn initial_keys(&self, destination: ConnectionId, side: Side) -> Keys {
        KeyHooks { encrypt: true, ..self.hooks.clone() }.keys(self.inner.initial_keys(destination, side))
    }

    fn handshake_data(&self) -> Option<Box<dyn Any>> {
        self.inner.handshake_data()
    }

    fn peer_identity(&self) -> Option<Box<dyn Any>> {
        self.inner.peer_identity()
    }

    fn early_crypto(&self) -> Option<(Box<dyn HeaderKey>, Box<dyn PacketKey>)> {
        self.inner.early_crypto()
    }

    fn early_data_accepted(&self) -> Option<bool> {
        self.inner.early_data_accepted()
    }

    fn is_handshaking(&self) -> bool {
        self.inner.is_handshaking()
    }

    fn read_handshake(&mut self, buffer: &[u8]) -> Result<bool, TransportError> {
        self.inner.read_handshake(buffer)
    }

    fn transport_parameters(&self) -> Result<Option<TransportParameters>, TransportError> {
        self.inner.transport_parameters()
    }

    fn is_valid_retry(&self, destination: ConnectionId, header: &[u8], payload: &[u8]) -> bool {
        self.inner.is_valid_retry(destination, header, payload)
    }

    fn export_keying_material(
        &self,
        output: &mut [u8],
        label: &[u8],
        context: &[u8],
    ) -> Result<(), ExportKeyingMaterialError> {
        self.inner.export_keying_material(output, label, context)
    }
}
