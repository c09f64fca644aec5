//! Routes through the links.

use std::collections::VecDeque;

use crate::plan::Link;

/// The directions on a path with the fewest hops, or `None` if there is no path.
///
/// Of equal paths, the one over links that come earlier in the file wins.
pub fn shortest(links: &[Link], nodes: usize, from: usize, to: usize) -> Option<Vec<usize>> {
    // For each node: the node before it on the path, and the direction that leads from there.
    let mut reached_by: Vec<Option<(usize, usize)>> = vec![None; nodes];
    let mut frontier = VecDeque::from([from]);
    while let Some(node) = frontier.pop_front() {
        let directions = links.iter().flat_map(|link| [(link.from, link.to), (link.to, link.from)]);
        for (direction, (tail, head)) in directions.enumerate() {
            if tail == node && head != from && reached_by[head].is_none() {
                reached_by[head] = Some((node, direction));
                frontier.push_back(head);
            }
        }
    }
    let mut path = Vec::new();
    let mut node = to;
    while node != from {
        let (previous, direction) = reached_by[node]?;
        path.push(direction);
        node = previous;
    }
    path.reverse();
    Some(path)
}
