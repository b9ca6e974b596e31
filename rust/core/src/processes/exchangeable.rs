//! Independent clusters, given the standard deviations `within` them and of their sums (`between`).

use super::path::{Path, Sampler, Start, whole};
use crate::lanes::V;
use crate::{Block, Result, ensure};

pub(super) struct Exchangeable {
    pub size: usize,
}

impl Sampler for Exchangeable {
    fn start(&self, from: Start) -> Result<Path> {
        ensure(self.size > 0 && from.sites.is_multiple_of(self.size), "whole clusters")?;
        let given = from.point.process;
        let (within, between) = (given.scalar("within")?, given.scalar("between")?);
        let mut values = vec![Block::ZERO; from.sites];
        from.streams.fill_normal(&mut values);
        dispatch!(from.context.level, I => {
            for cluster in values.chunks_mut(self.size) {
                let mut sum = V::<I>::splat(0.0);
                for &value in cluster.iter() {
                    sum += value;
                }
                let shift = (between.load::<I>() - within) * sum * (1.0 / self.size as f32);
                for value in cluster {
                    *value = within.load::<I>().mul_add(*value, shift).block();
                }
            }
        });
        Ok(whole(values))
    }
}
