//! A packet socket whose frames arrive in shared memory (`PACKET_RX_RING`, version 2).
//!
//! Reading takes no system call, and the ring's size is not subject to `net.core.rmem_max`.

use std::num::NonZeroUsize;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use agents::drivers::Namespace;
use anyhow::{Context, Result};
use nix::sys::mman::{MapFlags, MmapAdvise, ProtFlags, madvise, mmap, munmap};

use super::packet_socket::{Arrival, PacketSocket};
use super::wall_clock::Origin;

/// The size of a slot, which has a header, the frame's address, and the first 190 bytes of the frame.
const SLOT: usize = 256;
/// The size of a block of slots, which is a multiple of every page size.
const BLOCK: usize = 64 << 10;

#[repr(C)]
struct SlotHeader {
    about: libc::tpacket2_hdr,
    address: libc::sockaddr_ll,
}

pub struct PacketRing {
    socket: PacketSocket,
    memory: NonNull<libc::c_void>,
    slots: usize,
    next: usize,
}

impl PacketRing {
    /// Sees every frame that enters or leaves `namespace`, and has room for at least `frames`.
    pub fn open(namespace: &Namespace, frames: usize) -> Result<Self> {
        let socket = PacketSocket::open(namespace, libc::ETH_P_ALL as u16)?;
        let length = (frames.max(1) * SLOT).next_multiple_of(BLOCK);
        let request = libc::tpacket_req {
            tp_block_size: BLOCK as u32,
            tp_block_nr: (length / BLOCK) as u32,
            tp_frame_size: SLOT as u32,
            tp_frame_nr: (length / SLOT) as u32,
        };
        socket.set_option(libc::PACKET_VERSION, &(libc::tpacket_versions::TPACKET_V2 as libc::c_int))?;
        socket.set_option(libc::PACKET_RX_RING, &request).context("making a packet ring")?;
        let size = NonZeroUsize::try_from(length)?;
        let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
        // SAFETY: a new mapping, at a place of the kernel's choice.
        let memory = unsafe { mmap(None, size, access, MapFlags::MAP_SHARED, &socket, 0) }.context("mapping a ring")?;
        // SAFETY: this changes only what a child inherits. User-mode Linux would copy the mapping wrongly.
        unsafe { madvise(memory, length, MmapAdvise::MADV_DONTFORK) }.context("keeping a ring from commands")?;
        Ok(Self { socket, memory, slots: length / SLOT, next: 0 })
    }

    fn slot(&self) -> NonNull<u8> {
        // SAFETY: `next` is below `slots`, so this is inside the mapping.
        unsafe { self.memory.cast::<u8>().add(self.next * SLOT) }
    }

    /// Says whether the kernel or this process owns the slot.
    fn status(&self) -> &AtomicU32 {
        // SAFETY: a slot is aligned, starts with this word, and lives as long as `self`.
        unsafe { AtomicU32::from_ptr(self.slot().cast().as_ptr()) }
    }

    /// The oldest unread frame, from its Ethernet header on and perhaps cut short.
    pub fn peek(&self, origin: Origin) -> Option<(Arrival, &[u8])> {
        if self.status().load(Ordering::Acquire) & libc::TP_STATUS_USER == 0 {
            return None;
        }
        // SAFETY: the kernel has filled the slot, and leaves it alone until `pop`, which ends this borrow.
        let bytes = unsafe { std::slice::from_raw_parts(self.slot().as_ptr(), SLOT) };
        // SAFETY: a filled slot is aligned, and starts with this header.
        let SlotHeader { about, address } = unsafe { self.slot().cast().read() };
        let at = origin.trial_time(Duration::new(about.tp_sec.into(), about.tp_nsec));
        let frame = bytes.get(about.tp_mac.into()..).and_then(|rest| rest.get(..about.tp_snaplen as usize));
        Some((Arrival::new(about.tp_len as usize, &address, at), frame.unwrap_or_default()))
    }

    /// Hands back the frame that [`Self::peek`] has just shown.
    pub fn pop(&mut self) {
        self.status().store(libc::TP_STATUS_KERNEL, Ordering::Release);
        self.next = (self.next + 1) % self.slots;
    }

    /// The frames that found the ring full, since the last call.
    pub fn take_drops(&self) -> Result<u64> {
        self.socket.take_drops()
    }
}

impl Drop for PacketRing {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `open` made, and nothing borrows from it any more.
        let _ = unsafe { munmap(self.memory, self.slots * SLOT) };
    }
}
