//! What the simulator asks of a latent process.

use crate::batch::Context;
use crate::columns::Lanes;
use crate::laws::Stretch;
use crate::parameters::Point;
use crate::random::Streams;
use crate::{Block, Result};

/// Writes the latent values of sixteen data sets, a stretch at a time and in order.
pub(crate) type Path = Box<dyn FnMut(&mut Streams, &mut Stretch)>;

/// What a group's paths are drawn from.
pub(crate) struct Start<'a> {
    pub context: &'a Context,
    pub streams: &'a mut Streams,
    pub point: &'a Point<Lanes<'a>>,
    /// The batch's Cholesky factors, packed by rows.
    pub factors: &'a [&'a [f32]],
    pub sites: usize,
}

pub(crate) trait Sampler: Send + Sync {
    fn start(&self, from: Start) -> Result<Path>;
}

/// The path of a process that has no short recursion, and so is drawn at once.
pub(super) fn whole(values: Vec<Block>) -> Path {
    Box::new(move |_, stretch| {
        stretch.values.copy_from_slice(&values[stretch.first..][..stretch.values.len()])
    })
}
