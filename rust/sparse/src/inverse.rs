//! The entries of `S = P^-1` on the pattern of the factor (Takahashi, Fagan and Chin, 1973).
//!
//! A supernode has a triangle `D` on the diagonal, and a block `B` in the rows `r` below it. From
//! the last supernode to the first, with `Y = B D^-1`,
//!
//! ```text
//! S[r, own] = -S[r, r] Y        S[own, own] = (D D')^-1 - Y' S[r, own]
//! ```
//!
//! and all of `S[r, r]` lies on the pattern of later supernodes.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::sparse::linalg::cholesky::supernodal::SymbolicSupernodalCholesky;
use faer::{Accum, MatMut, MatRef, Par};

pub struct Selected<'a> {
    nodes: &'a SymbolicSupernodalCholesky<u32>,
    /// The supernode of each column.
    owners: Vec<u32>,
    entries: Vec<f64>,
}

/// Where a supernode lies. Its entries are by columns, each of `width + below.len()` rows.
struct Node<'a> {
    first: usize,
    width: usize,
    below: &'a [u32],
    offset: usize,
}

impl<'a> Node<'a> {
    fn new(nodes: &'a SymbolicSupernodalCholesky<u32>, s: usize) -> Self {
        let first = nodes.supernode_begin()[s] as usize;
        Self {
            first,
            width: nodes.supernode_end()[s] as usize - first,
            below: nodes.supernode(s).pattern(),
            offset: nodes.col_ptr_for_val()[s] as usize,
        }
    }

    fn height(&self) -> usize {
        self.width + self.below.len()
    }

    fn column(&self, j: u32) -> usize {
        self.offset + (j as usize - self.first) * self.height()
    }
}

fn matrix(room: &mut Vec<f64>, rows: usize, columns: usize) -> MatMut<'_, f64> {
    if room.len() < rows * columns {
        room.resize(rows * columns, 0.0);
    }
    MatMut::from_column_major_slice_mut(&mut room[..rows * columns], rows, columns)
}

impl<'a> Selected<'a> {
    /// Overwrites the `entries` of the factor.
    pub fn new(nodes: &'a SymbolicSupernodalCholesky<u32>, entries: Vec<f64>) -> Self {
        let widths = (0..nodes.n_supernodes()).map(|s| (s as u32, Node::new(nodes, s).width));
        let owners = widths.flat_map(|(s, width)| std::iter::repeat_n(s, width)).collect();
        let mut found = Self { nodes, owners, entries };
        let (mut known, mut rooms, mut places) = (Vec::new(), [vec![], vec![]], Vec::new());
        for s in (0..nodes.n_supernodes()).rev() {
            let node = Node::new(nodes, s);
            found.gather(node.below, &mut known, &mut places);
            let (count, entries) = (node.below.len(), &mut found.entries[node.offset..]);
            let own = &mut entries[..node.height() * node.width];
            step(
                MatMut::from_column_major_slice_mut(own, node.height(), node.width),
                matrix(&mut known, count, count).rb(),
                &mut rooms,
            );
        }
        found
    }

    /// The lower triangle of `S[rows, rows]`, by columns.
    fn gather(&self, rows: &[u32], known: &mut Vec<f64>, places: &mut Vec<usize>) {
        let (count, mut done) = (rows.len(), 0);
        matrix(known, count, count);
        while done < count {
            let owner = Node::new(self.nodes, self.owners[rows[done] as usize] as usize);
            let inside =
                rows[done..].partition_point(|&i| (i as usize) < owner.first + owner.width);
            places.clear();
            places.extend(rows[done..done + inside].iter().map(|&i| i as usize - owner.first));
            let mut at = 0;
            for &i in &rows[done + inside..] {
                while owner.below[at] != i {
                    at += 1;
                }
                places.push(owner.width + at);
            }
            for j in done..done + inside {
                let column = &self.entries[owner.column(rows[j])..][..owner.height()];
                let targets = known[j * count + j..(j + 1) * count].iter_mut();
                targets.zip(&places[j - done..]).for_each(|(to, &from)| *to = column[from]);
            }
            done += inside;
        }
    }

    /// For `i >= j` on the pattern.
    pub fn get(&self, i: u32, j: u32) -> f64 {
        let owner = Node::new(self.nodes, self.owners[j as usize] as usize);
        let place = match i as usize - owner.first {
            inside if inside < owner.width => inside,
            _ => owner.width + owner.below.partition_point(|&row| row < i),
        };
        self.entries[owner.column(j) + place]
    }
}

/// Replaces a supernode of the factor by that of the inverse, given the lower triangle `known`.
fn step(node: MatMut<f64>, known: MatRef<f64>, rooms: &mut [Vec<f64>; 2]) {
    use BlockStructure::{
        Rectangular as Full, StrictTriangularUpper as Above, TriangularLower as Lower,
        TriangularUpper as Upper,
    };
    let ([first, second], width) = (rooms, node.ncols());
    let (mut top, mut rest) = node.split_at_row_mut(width);
    let (mut inverse, mut y) = (matrix(first, width, width), matrix(second, rest.nrows(), width));
    invert_lower_triangular(inverse.rb_mut(), top.rb(), Par::Seq);
    let (inverse, set, add) = (inverse.rb(), Accum::Replace, Accum::Add);
    matmul(y.rb_mut(), Full, set, rest.rb(), Full, inverse, Lower, 1.0, Par::Seq);
    matmul(rest.rb_mut(), Full, set, known, Lower, y.rb(), Full, -1.0, Par::Seq);
    matmul(rest.rb_mut(), Full, add, known.transpose(), Above, y.rb(), Full, -1.0, Par::Seq);
    matmul(top.rb_mut(), Lower, set, inverse.transpose(), Upper, inverse, Lower, 1.0, Par::Seq);
    matmul(top, Lower, add, y.rb().transpose(), Full, rest.rb(), Full, -1.0, Par::Seq);
}
