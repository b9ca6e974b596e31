//! What the kernels ask of an observation law.

use crate::Block;
use crate::design::Design;
use crate::expansion::{Expansion, Site};
use crate::lanes::{Isa, V};
use crate::random::Streams;

/// Consecutive sites of sixteen data sets, on their way from latent values to observations.
pub(crate) struct Stretch<'a> {
    pub design: &'a Design,
    pub first: usize,
    pub values: &'a mut [Block],
    /// Standard normals, if the law uses them.
    pub shocks: &'a [Block],
    pub scratch: &'a mut [Block],
}

/// A law whose parameters are in lanes. Log densities leave out terms in `y` alone.
///
/// Methods that take an [`Isa`] must be `#[inline(always)]`.
pub(crate) trait Density {
    fn site<I: Isa>(&self, y: V<I>, trials: V<I>) -> Site<I>;

    fn expand<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I>;

    /// A part of the density at `y` that does not depend on the signal. A filter mixes it in
    /// afterwards, because it makes the posterior lose its single peak.
    #[inline(always)]
    fn flat_part<I: Isa>(&self, _y: V<I>) -> Option<V<I>> {
        None
    }

    /// As `expand`, without any `flat_part`.
    #[inline(always)]
    fn expand_rest<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        self.expand(site, x)
    }

    /// Replaces the signal in `stretch.values` by observations.
    fn draw(&self, streams: &mut Streams, stretch: Stretch);

    /// Whether `draw` reads `stretch.shocks`.
    fn uses_shocks(&self) -> bool {
        false
    }

    /// Whether the density peaks near [`Site::origin`], and may be far sharper than the prior.
    #[inline(always)]
    fn is_peaked(&self) -> bool {
        false
    }

    /// The jump in the log density's curvature, if it has one.
    fn kink(&self) -> Block {
        Block::ZERO
    }

    /// The variance, if the law adds normal noise to the signal. Filters are then Kalman's.
    #[inline(always)]
    fn noise(&self) -> Option<Block> {
        None
    }

    /// For leverage: the normal shock behind `y`, but for the factor that `mixing` describes.
    #[inline(always)]
    fn shock<I: Isa>(&self, _y: V<I>, _x: V<I>) -> V<I> {
        V::splat(0.0)
    }

    /// If `y` and `x` do not settle the shock: it is `shock` times the root of a gamma variable
    /// of mean 1 and of this shape.
    #[inline(always)]
    fn mixing(&self) -> Option<Block> {
        None
    }
}
