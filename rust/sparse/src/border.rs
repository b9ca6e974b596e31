//! A precision `[A B; B' D]` whose part `A` falls into many blocks, which a few variables join.
//!
//! A plain factor would hold `L^-1 B` for `L L' = A`, which is nearly full when each block meets
//! most of those variables, as each district's series meets a common season. This keeps `B`
//! instead, beside the factors of `A` and of the Schur complement `S = D - B' A^-1 B`.

use crate::Result;
use crate::cholesky::Cholesky;
use crate::lists::Lists;
use crate::pack::{Pack, widest};
use std::collections::BTreeMap;
use std::ops::Range;

/// Columns of `B` that are solved together.
const WIDTH: usize = 32;
type Wide = Pack<WIDTH>;

/// Of `B`, with its place among the values of `B`.
#[derive(Clone, Copy)]
struct Link {
    row: u32,
    column: u32,
    place: u32,
}

/// A block's entries in the columns of `B` from `WIDTH * number` on, column by column.
struct Panel {
    number: usize,
    first_row: usize,
    links: Vec<Link>,
}

/// Its panels are in the order of their first rows.
struct Block {
    rows: Range<usize>,
    panels: Vec<Panel>,
}

pub struct Border {
    /// Of `S`, whose entries were given as `triangle` lists them.
    pub outer: Cholesky,
    /// The columns of `B` for each row.
    pub links: Lists,
    blocks: Vec<Block>,
}

/// The lower one, row by row.
pub fn triangle(size: usize) -> impl Iterator<Item = [u32; 2]> {
    (0..size as u32).flat_map(|i| (0..=i).map(move |j| [i, j]))
}

/// Where `triangle` has an entry or its mirror image.
pub fn in_triangle(i: u32, j: u32) -> usize {
    let (i, j) = (i.max(j) as usize, i.min(j) as usize);
    i * (i + 1) / 2 + j
}

impl Block {
    fn new(rows: Range<usize>, links: &Lists) -> Self {
        let mut found = BTreeMap::<usize, Panel>::new();
        for row in rows.clone() {
            for (place, &column) in links.span(row).zip(links.get(row)) {
                let number = column as usize / WIDTH;
                let empty = || Panel { number, first_row: row, links: Vec::new() };
                let link = Link { row: row as u32, column, place: place as u32 };
                found.entry(number).or_insert_with(empty).links.push(link);
            }
        }
        let mut panels: Vec<_> = found.into_values().collect();
        panels.iter_mut().for_each(|own| own.links.sort_by_key(|link| link.column));
        panels.sort_by_key(|own| own.first_row);
        Self { rows, panels }
    }
}

/// The factor of `A` and the values of `B`, in one lane.
pub struct Parts<'a> {
    pub inner: &'a Cholesky,
    pub lower: &'a [f64],
    pub pivots: &'a [f64],
    pub values: &'a [f64],
}

impl Parts<'_> {
    /// `A^-1 x` at the last `rows` of a block, if `x` is zero before them.
    #[inline(always)]
    fn solve(&self, rows: Range<usize>, x: &mut [Wide]) {
        self.inner.forward(self.lower, self.pivots, rows.start, x);
        self.inner.backward(self.lower, self.pivots, rows.start, x);
    }

    /// `A^-1 B` for a panel, at those rows.
    #[inline(always)]
    fn solved(&self, panel: &Panel, rows: Range<usize>, x: &mut Vec<Wide>) {
        x.clear();
        x.resize(rows.len(), Pack::ZERO);
        for link in &panel.links {
            x[link.row as usize - rows.start].0[link.column as usize % WIDTH] =
                self.values[link.place as usize];
        }
        self.solve(rows, x);
    }
}

impl Border {
    /// The rows of `links` are in the order of elimination of `inner`.
    pub fn new(inner: &Cholesky, links: Lists, size: usize) -> Result<Self> {
        let blocks = inner.blocks().into_iter().map(|rows| Block::new(rows, &links)).collect();
        Ok(Self { outer: Cholesky::new(&triangle(size).collect::<Vec<_>>(), size)?, links, blocks })
    }

    /// Of `B' A^-1 B`.
    pub fn flops(&self, inner: &Cholesky) -> f64 {
        let one = |own: &Block| {
            let panels = own.panels.iter().enumerate().map(|(earlier, panel)| {
                2 * inner.entries_in(panel.first_row..own.rows.end)
                    + (earlier + 1) * panel.links.len()
            });
            2.0 * (WIDTH * panels.sum::<usize>()) as f64
        };
        self.blocks.iter().map(one).sum()
    }

    /// `B' A^-1 B`, in the order of `triangle`.
    pub fn product(&self, parts: &Parts) -> Vec<f64> {
        let size = self.outer.rank.len();
        let (mut sums, mut x) = (vec![Wide::ZERO; size.div_ceil(WIDTH) * size], Vec::new());
        widest(
            #[inline(always)]
            || {
                for block in &self.blocks {
                    for (k, panel) in block.panels.iter().enumerate() {
                        parts.solved(panel, panel.first_row..block.rows.end, &mut x);
                        let sums = &mut sums[panel.number * size..][..size];
                        for later in &block.panels[k..] {
                            for link in &later.links {
                                let own = x[link.row as usize - panel.first_row];
                                sums[link.column as usize] +=
                                    own * parts.values[link.place as usize];
                            }
                        }
                    }
                }
            },
        );
        // A block adds to one of two mirror images, or to both if they lie in one panel.
        let get = |i: usize, j: usize| sums[j / WIDTH * size + i].0[j % WIDTH];
        let both = |i, j| get(i, j) + if i / WIDTH == j / WIDTH { 0.0 } else { get(j, i) };
        triangle(size).map(|[i, j]| both(i as usize, j as usize)).collect()
    }

    /// What the border adds to the whole inverse at `entries`, from `S^-1` in the order of
    /// `triangle`. An entry has a row of `A`, and another or `columns` plus a column of `B`.
    ///
    /// With `U = A^-1 B` and `W = U S^-1`, that is `W U'` beside `A`, and `-W` beside `B`.
    pub fn inverse(&self, parts: &Parts, outer: &[f64], entries: &[[u32; 2]]) -> Vec<f64> {
        let (size, columns) = (self.outer.rank.len(), self.links.len());
        let mut order: Vec<_> = (0..entries.len()).collect();
        order.sort_by_key(|&k| entries[k][0]);
        let wide = |k: usize| {
            let column = |lane: usize| (k / size * WIDTH + lane).min(size - 1) as u32;
            Wide::from_fn(|lane| outer[in_triangle((k % size) as u32, column(lane))])
        };
        let outer: Vec<_> = (0..size.div_ceil(WIDTH) * size).map(wide).collect();
        let (mut found, mut u, mut rest) = (vec![0.0; entries.len()], Vec::new(), &order[..]);
        widest(
            #[inline(always)]
            || {
                for Block { rows, panels } in &self.blocks {
                    let own;
                    (own, rest) = rest
                        .split_at(rest.partition_point(|&k| (entries[k][0] as usize) < rows.end));
                    for panel in panels {
                        parts.solved(panel, rows.clone(), &mut u);
                        let mut w = vec![Wide::ZERO; rows.len()];
                        for link in panels.iter().flat_map(|other| &other.links) {
                            w[link.row as usize - rows.start] += outer
                                [panel.number * size + link.column as usize]
                                * parts.values[link.place as usize];
                        }
                        parts.solve(rows.clone(), &mut w);
                        for &k in own {
                            let [i, j] = entries[k].map(|i| i as usize - rows.start);
                            match (j + rows.start).checked_sub(columns) {
                                None => found[k] += (w[i] * u[j]).sum(),
                                Some(j) if j / WIDTH == panel.number => {
                                    found[k] = -w[i].0[j % WIDTH]
                                }
                                Some(_) => {}
                            }
                        }
                    }
                }
            },
        );
        found
    }
}
