//! The graph of an LDPC code of variable degree 2: checks are vertices and fragments are edges.
//!
//! A loss that peeling cannot repair is one that contains a cycle.

pub(crate) const UNREACHABLE: usize = usize::MAX;

/// An undirected graph that may have parallel edges but no loops.
pub(crate) struct Graph {
    edges: Vec<[usize; 2]>,
    links: Vec<Vec<Link>>,
}

#[derive(Clone, Copy)]
struct Link {
    edge: usize,
    to: usize,
}

impl Graph {
    pub(crate) fn new(vertices: usize) -> Self {
        Self { edges: Vec::new(), links: vec![Vec::new(); vertices] }
    }

    pub(crate) fn edges(&self) -> &[[usize; 2]] {
        &self.edges
    }

    pub(crate) fn add(&mut self, a: usize, b: usize) {
        let edge = self.edges.len();
        self.edges.push([a, b]);
        self.links[a].push(Link { edge, to: b });
        self.links[b].push(Link { edge, to: a });
    }

    /// Removes all but the first `len` edges.
    pub(crate) fn truncate(&mut self, len: usize) {
        for vertex in self.edges.drain(len..).flatten() {
            self.links[vertex].pop();
        }
    }

    /// The distance of every vertex from `start`, over the edges that are `usable`.
    pub(crate) fn distances(&self, start: usize, usable: impl Fn(usize) -> bool) -> Vec<usize> {
        let mut distances = vec![UNREACHABLE; self.links.len()];
        distances[start] = 0;
        let mut queue = std::collections::VecDeque::from([start]);
        while let Some(vertex) = queue.pop_front() {
            for link in &self.links[vertex] {
                if distances[link.to] == UNREACHABLE && usable(link.edge) {
                    distances[link.to] = distances[vertex] + 1;
                    queue.push_back(link.to);
                }
            }
        }
        distances
    }

    /// The length of the shortest cycle through `edge`, or `UNREACHABLE` if it is on none.
    pub(crate) fn girth_at(&self, edge: usize) -> usize {
        let [a, b] = self.edges[edge];
        self.distances(a, |other| other != edge)[b].saturating_add(1)
    }

    /// Every cycle of exactly `len` edges, or `None` if there are more than `limit`.
    pub(crate) fn cycles(&self, len: usize, limit: usize) -> Option<Vec<Vec<usize>>> {
        let mut found = Vec::new();
        // Each cycle is met once: from its lowest edge, in that edge's own direction.
        for (first, &[home, next]) in self.edges.iter().enumerate() {
            let mut walk = Walk {
                graph: self,
                len,
                to_home: self.distances(home, |edge| edge > first),
                visited: vec![false; self.links.len()],
                path: vec![first],
            };
            walk.extend(next, &mut found);
            if found.len() > limit {
                return None;
            }
        }
        Some(found)
    }
}

/// A path on its way back to the vertex where it began.
struct Walk<'a> {
    graph: &'a Graph,
    len: usize,
    to_home: Vec<usize>,
    visited: Vec<bool>,
    path: Vec<usize>,
}

impl Walk<'_> {
    fn extend(&mut self, vertex: usize, found: &mut Vec<Vec<usize>>) {
        let (distance, edges_left) = (self.to_home[vertex], self.len - self.path.len());
        if distance == 0 && edges_left == 0 {
            found.push(self.path.clone());
        }
        if distance == 0 || distance > edges_left || self.visited[vertex] {
            return;
        }
        self.visited[vertex] = true;
        for link in &self.graph.links[vertex] {
            if link.edge > self.path[0] {
                self.path.push(link.edge);
                self.extend(link.to, found);
                self.path.pop();
            }
        }
        self.visited[vertex] = false;
    }
}
