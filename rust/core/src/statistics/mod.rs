//! Fixed functions of a data set, computed as it streams past.

mod direct;
mod features;
mod filter;
mod gains;
mod neighbours;
mod quadratic;
mod table;

pub use direct::{Direct, LatentSample};
pub use features::Features;
pub use filter::Filter;
pub use neighbours::{NeighbourFilter, Neighbourhoods};
pub use quadratic::{Quadratic, Terms};
pub use table::{LagTable, Tables};

use crate::Block;
use crate::batch::Context;
use crate::lanes::{Isa, Totals, V};
use crate::update::Belief;
use std::ops::Range;

/// The newest sites of sixteen data sets, with as many earlier ones as the statistics reach for.
pub struct Window<'a> {
    pub(crate) values: &'a [Block],
    /// The site that `values[0]` belongs to.
    pub(crate) base: usize,
    pub(crate) fresh: Range<usize>,
}

impl Window<'_> {
    #[inline(always)]
    pub(crate) fn at(&self, site: usize) -> Block {
        self.values[site - self.base]
    }
}

/// Takes the windows of one group in order, and updates the statistic's totals.
pub type Reader<'a> = Box<dyn FnMut(&Context, &Window, &mut [Totals]) + 'a>;

pub trait Statistic: Send + Sync {
    /// How many numbers it gives.
    fn width(&self) -> usize;

    /// How far before a fresh site it looks.
    fn reach(&self) -> usize {
        0
    }

    fn reader(&self) -> Reader<'_>;
}

/// Running sums of a predictive filter: the log-likelihood at the first point, each other point's
/// excess over it, and the greatest surprise (negative log density) at the first point. Last, where
/// the totals have room, comes the sum of `add_return`.
pub(crate) struct Predictions {
    sums: Vec<Block>,
    surprise: Block,
    lean: Block,
    /// Whether the sums are the points' own, and not their excesses.
    apart: bool,
}

impl Predictions {
    pub fn new(points: usize, apart: bool) -> Self {
        let (surprise, lean) = (Block::splat(f32::MIN), Block::ZERO);
        Self { sums: vec![Block::ZERO; points], surprise, lean, apart }
    }

    /// Point 0 must come first: it sets `reference` for the others.
    #[inline(always)]
    pub fn add<I: Isa>(&mut self, point: usize, log_density: V<I>, reference: &mut V<I>) {
        let term = if point == 0 || self.apart {
            *reference = log_density;
            self.surprise = (-log_density).max(self.surprise).block();
            log_density
        } else {
            log_density - *reference
        };
        self.sums[point] = (term + self.sums[point]).block();
    }

    /// How far a return leans into the upper tail of its prediction: `e |e| - E|Z|^3 e`, for `e` in
    /// predictive sds. That is the score for skewness at the normal, to which a small error in the
    /// mean adds nothing. The cap keeps one crash from deciding the sum.
    #[inline(always)]
    pub fn add_return<I: Isa>(&mut self, y: V<I>, signal: Belief<I>) {
        let e = (y * signal.variance.mul_add(-0.25, signal.mean * -0.5).exp()).clamp(-4.0, 4.0);
        self.lean = e.mul_add(e.abs() - 1.596, self.lean).block();
    }

    pub fn drain_into(&mut self, totals: &mut [Totals]) {
        self.sums.iter_mut().zip(&mut *totals).for_each(|(sum, total)| sum.drain_into(total));
        totals[self.sums.len()] = self.surprise.0.map(f64::from);
        if let Some(total) = totals.get_mut(self.sums.len() + 1) {
            self.lean.drain_into(total);
        }
    }
}
