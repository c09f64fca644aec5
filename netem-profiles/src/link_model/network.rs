//! Links joined into routes.

use std::collections::VecDeque;
use std::time::Duration;

use super::census::{Census, Ticket};
use super::counters::Counters;
use super::egress::Copier;
use super::link::{Link, Observer};
use super::packet::Packet;
use super::queue::backlog::Backlog;
use crate::link::direction::Direction;
use crate::seeds::seed_of;

/// The way from one host to another.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    /// Indices of the directions crossed, in order. There is at least one.
    pub hops: Vec<usize>,
    /// Added after the last hop.
    pub extra_delay: Duration,
}

/// A packet at the end of its route.
#[derive(Debug)]
pub struct Delivery<T> {
    /// When the packet arrived, which may be before it was asked for.
    pub at: Duration,
    pub route: usize,
    pub packet: Packet<T>,
}

#[derive(Clone)]
struct Routed<T> {
    route: u32,
    hop: u32,
    ticket: Ticket,
    inner: T,
}

/// The last stretch of all routes that have the same extra delay.
struct Tail<T> {
    delay: Duration,
    packets: VecDeque<Delivery<T>>,
}

/// A [`Route`] whose extra delay has been given a [`Tail`].
struct Path {
    /// Indices of the links crossed, in order.
    hops: Vec<usize>,
    /// The index of the route's tail, if it has an extra delay.
    tail: Option<usize>,
    census: Census,
}

/// Links, and the routes that packets take over them.
pub struct Network<T, O> {
    links: Vec<Link<Routed<T>, O>>,
    tails: Vec<Tail<T>>,
    routes: Vec<Path>,
}

/// Gives each direction a seed by its place in the list.
fn numbered<'a>(
    directions: impl IntoIterator<Item = &'a Direction>,
    seed: u64,
) -> impl Iterator<Item = (&'a Direction, u64)> {
    directions.into_iter().enumerate().map(move |(index, spec)| (spec, seed_of(seed, &index.to_string())))
}

impl<T: 'static, O: Observer + Default> Network<T, O> {
    /// A network with one link for each of `directions`.
    ///
    /// `None` if the model lacks one of the queues, or if a link duplicates packets, which takes [`Self::cloning`].
    pub fn new<'a>(directions: impl IntoIterator<Item = &'a Direction>, routes: Vec<Route>, seed: u64) -> Option<Self> {
        Self::with_copier(numbered(directions, seed), routes, None)
    }

    /// Like [`Self::new`], but links may duplicate packets, since the payload can be cloned.
    pub fn cloning<'a>(
        directions: impl IntoIterator<Item = &'a Direction>,
        routes: Vec<Route>,
        seed: u64,
    ) -> Option<Self>
    where
        T: Clone,
    {
        Self::seeded(numbered(directions, seed), routes)
    }

    /// Like [`Self::cloning`], but each direction comes with a seed of its own.
    pub fn seeded<'a>(directions: impl IntoIterator<Item = (&'a Direction, u64)>, routes: Vec<Route>) -> Option<Self>
    where
        T: Clone,
    {
        Self::with_copier(directions, routes, Some(Packet::clone))
    }

    fn with_copier<'a>(
        directions: impl IntoIterator<Item = (&'a Direction, u64)>,
        routes: Vec<Route>,
        copy: Option<Copier<Routed<T>>>,
    ) -> Option<Self> {
        let links = directions
            .into_iter()
            .map(|(spec, seed)| Link::with_copier(spec, seed, O::default(), copy))
            .collect::<Option<_>>()?;
        let mut delays: Vec<Duration> =
            routes.iter().map(|route| route.extra_delay).filter(|delay| !delay.is_zero()).collect();
        delays.sort();
        delays.dedup();
        let routes = routes
            .into_iter()
            .map(|route| Path {
                tail: delays.binary_search(&route.extra_delay).ok(),
                hops: route.hops,
                census: Census::default(),
            })
            .collect();
        let tails = delays.into_iter().map(|delay| Tail { delay, packets: VecDeque::new() }).collect();
        Some(Self { links, tails, routes })
    }

    /// Starts a packet on `route`. Take what was due before `now` with [`Self::receive`] first,
    /// so that packets from other links enter the queue in their turn.
    pub fn send(&mut self, now: Duration, route: usize, packet: Packet<T>) {
        let path = &self.routes[route];
        let Packet { length, ecn, flow, payload } = packet;
        let payload = Routed { route: route as u32, hop: 0, ticket: path.census.issue(), inner: payload };
        self.links[path.hops[0]].send(now, Packet { length, ecn, flow, payload });
    }

    /// The packets that each route has lost so far: in its queues, on its wires, or to corruption.
    pub fn dropped(&self) -> Vec<u64> {
        self.routes.iter().map(|path| path.census.dropped()).collect()
    }

    /// Nothing is delivered before this time.
    pub fn next_event(&self) -> Duration {
        self.earliest().0
    }

    /// The next event's time and its source: a link's index, or a tail's counted after them.
    fn earliest(&self) -> (Duration, usize) {
        let tails = self.tails.iter().map(|tail| tail.packets.front().map_or(Duration::MAX, |delivery| delivery.at));
        self.links.iter().map(Link::next_exit).chain(tails).zip(0..).min().unwrap_or((Duration::MAX, 0))
    }

    /// The next packet to have reached the end of its route by `now`.
    pub fn receive(&mut self, now: Duration) -> Option<Delivery<T>> {
        loop {
            let (time, source) = self.earliest();
            if time > now || time == Duration::MAX {
                return None;
            }
            let Some(link) = self.links.get_mut(source) else {
                return self.tails[source - self.links.len()].packets.pop_front();
            };
            let Some((at, mut packet)) = link.receive(time) else { continue };
            packet.payload.hop += 1;
            let route = packet.payload.route as usize;
            let Path { hops, tail, census } = &mut self.routes[route];
            if let Some(&next) = hops.get(packet.payload.hop as usize) {
                self.links[next].send(at, packet);
                continue;
            }
            let Packet { length, ecn, flow, payload } = packet;
            census.on_arrival(payload.ticket);
            let packet = Packet { length, ecn, flow, payload: payload.inner };
            let Some(tail) = tail.map(|tail| &mut self.tails[tail]) else {
                return Some(Delivery { at, route, packet });
            };
            tail.packets.push_back(Delivery { at: at + tail.delay, route, packet });
        }
    }

    /// Each direction's state at `now`, once everything due by then has been received.
    pub fn inspect(&mut self, now: Duration) -> impl Iterator<Item = (Counters, Backlog, &mut O)> {
        self.links.iter_mut().map(move |link| {
            link.advance(now);
            (link.counters(), link.backlog(), &mut link.observer)
        })
    }
}
