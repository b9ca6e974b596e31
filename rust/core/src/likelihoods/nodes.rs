//! One site's grid. Each lane has its own place and spacing, and all have as many nodes.

use super::smoother::Moments;
use crate::Block;
use crate::lanes::{Isa, V};

/// Nodes that are worked on together. A grid is a whole number of tiles.
pub(super) const TILE: usize = 4;
/// The log mass of a node that a lane does not use.
pub(super) const UNUSED: f32 = -1e37;
/// A state that needs more nodes moves in steps so small that it stays normal, and the smoother's
/// own answer is used.
pub(super) const MOST_NODES: usize = 2048;
/// Densities that hold `exp(x)` need this precision however flat they are.
const LEAST_PRECISION: f32 = 2.0;
/// A jump `J` in a log density's curvature adds an error of up to `J spacing^3 / 125`.
const PER_KINK: f32 = 16.0;
/// A grid spans this many standard deviations of the smoother, and this many of the filter.
const SMOOTHED: f32 = 6.5;
const FILTERED: f32 = 5.0;
/// In the smoother's standard deviations. A log-concave density has under 1e-6 of its mass beyond.
const FURTHEST: f32 = 16.0;

/// How grids are laid.
#[derive(Clone, Copy)]
pub(super) struct Rule {
    /// In standard deviations of a state given the one before and all the data.
    pub spacing: f32,
    /// Moves the nodes by a share of their spacing.
    pub phase: Block,
    /// Whether they span all of the filter, however far later data move the smoother from it.
    pub whole: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Nodes {
    pub lowest: Block,
    pub spacing: Block,
    pub count: usize,
    /// A lane uses the nodes within `limit` of `centre`. It is negative where no grid serves.
    centre: Block,
    limit: Block,
}

impl Nodes {
    /// A lane that was not served `before` is not served again.
    #[inline(always)]
    pub fn new<I: Isa>(at: &Moments, rule: &Rule, kink: Block, before: Option<&Self>) -> Self {
        let [predicted, filtered, smoothed] = [at.predicted, at.filtered, at.smoothed];
        let (slope, variance) = (at.slope.load::<I>(), smoothed.variance.load::<I>());
        let learned = (variance.recip() - predicted.variance.load::<I>().recip()).max(0.0);
        let steps = at.arrival.load::<I>().recip().max(slope * slope / at.innovation);
        let precision = kink.load::<I>().mul_add(PER_KINK, steps + learned + LEAST_PRECISION);
        let spacing = precision.sqrt().recip() * rule.spacing;
        let (sd, spread) = (variance.sqrt(), filtered.variance.load::<I>().sqrt());
        let gap = filtered.mean.load::<I>() - smoothed.mean;
        let limit = if rule.whole { spread.mul_add(FURTHEST, gap.abs()) } else { sd * FURTHEST };
        let below = spread.mul_add(FILTERED, -gap).max(sd * SMOOTHED).min(limit);
        let above = spread.mul_add(FILTERED, gap).max(sd * SMOOTHED).min(limit);
        let needed = (below + above) / spacing + 1.0;
        let mut limit = needed.if_less(MOST_NODES as f32, limit, -1.0);
        if let Some(before) = before {
            limit = before.limit.load::<I>().if_less(0.0, -1.0, limit);
        }
        let tiles = (limit.if_less(0.0, 1.0, needed).largest() / TILE as f32).ceil();
        let half = (tiles * TILE as f32 - 1.0) / 2.0;
        let middle = (above - below).mul_add(0.5, smoothed.mean);
        Self {
            lowest: (rule.phase.load::<I>() - half).mul_add(spacing, middle).block(),
            spacing: spacing.block(),
            count: tiles as usize * TILE,
            centre: smoothed.mean,
            limit: limit.block(),
        }
    }

    #[inline(always)]
    pub fn at<I: Isa>(&self, node: impl Into<V<I>>) -> V<I> {
        self.spacing.load::<I>().mul_add(node, self.lowest)
    }

    /// `value` in the lanes that use the node at `x`, and elsewhere `UNUSED`.
    #[inline(always)]
    pub fn used<I: Isa>(&self, x: V<I>, value: impl Into<V<I>>) -> V<I> {
        (x - self.centre).abs().if_less(self.limit, value, UNUSED)
    }

    pub fn serves(&self, lane: usize) -> bool {
        self.limit.0[lane] >= 0.0
    }
}
