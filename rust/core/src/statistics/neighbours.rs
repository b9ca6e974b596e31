//! The conditional likelihood of each site given a few earlier neighbours (Vecchia, 1988).
//!
//! Each update is remembered as a normal pseudo-observation, which later sites condition on.

use super::{Predictions, Reader, Statistic, Window};
use crate::columns::Lanes;
use crate::design::Design;
use crate::lanes::Isa;
use crate::parameters::Parameters;
use crate::update::{Belief, Peak};
use crate::{Block, Result, ensure};
use std::sync::Arc;

/// The least conditional variance that `f32` resolves, as a share of the marginal one.
const RESOLUTION: f32 = 2e-6;

/// For each site in order of conditioning, itself and then its neighbours.
pub struct Neighbourhoods {
    starts: Vec<usize>,
    members: Vec<u32>,
    /// The lower triangle of each neighbourhood, by rows: which of the covariances each entry is.
    entries: Vec<u32>,
    distinct: usize,
    largest: usize,
}

impl Neighbourhoods {
    pub fn new(sites: usize, sizes: &[u32], members: Vec<u32>, entries: Vec<u32>) -> Result<Self> {
        let mut starts = vec![0];
        sizes.iter().for_each(|&size| starts.push(starts[starts.len() - 1] + size as usize));
        let triangles: usize =
            sizes.iter().map(|&size| size as usize * (size as usize + 1) / 2).sum();
        ensure(
            starts[sizes.len()] == members.len() && triangles == entries.len(),
            "neighbourhood sizes",
        )?;
        ensure(
            !sizes.contains(&0) && members.iter().all(|&site| (site as usize) < sites),
            "neighbours",
        )?;
        let largest = sizes.iter().max().map_or(0, |&size| size as usize);
        let distinct = entries.iter().max().map_or(0, |&entry| entry as usize + 1);
        Ok(Self { starts, members, entries, distinct, largest })
    }

    /// The distinct `covariances` that the entries refer to.
    pub(crate) fn covariances(&self, parameters: Lanes) -> Result<Vec<Block>> {
        let covariances = parameters.vector("covariances")?;
        ensure(covariances.len() == self.distinct, "a covariance for each distance")?;
        Ok(covariances)
    }
}

type Point = crate::parameters::Point<Vec<Block>>;

pub struct NeighbourFilter {
    pub(crate) design: Arc<Design>,
    pub(crate) sets: Arc<Neighbourhoods>,
    pub(crate) points: Vec<Point>,
}

impl NeighbourFilter {
    /// One filter for each row; the first row is the reference.
    pub fn new(design: Arc<Design>, sets: Arc<Neighbourhoods>, rows: &Parameters) -> Result<Self> {
        let points = rows.points(&design, |lanes| sets.covariances(lanes))?;
        Ok(Self { design, sets, points })
    }

    /// Conditions the site of neighbourhood `set`, whose covariances start at `entries`.
    #[inline(always)]
    fn condition<I: Isa>(
        &self,
        window: &Window,
        set: usize,
        entries: &[u32],
        work: &mut Work,
    ) -> usize {
        let members = &self.sets.members[self.sets.starts[set]..self.sets.starts[set + 1]];
        let (site, n) = (members[0] as usize, self.design.sites());
        let (y, trials) = (window.at(site).load::<I>(), self.design.trials(site));
        let (mut peak, mut reference) = (None, y);
        for (number, point) in self.points.iter().enumerate() {
            let pseudo = &mut work.pseudo[number * n..][..n];
            let mut prior =
                krige::<I>(point, members, entries, pseudo, &mut work.triangle, &mut work.means);
            let level = point.mean::<I>(&self.design, site);
            prior.mean += level;
            let found = match peak {
                Some(found) => found,
                None => *peak.insert(Peak::find(&point.law, y, trials, prior)),
            };
            let (log_density, posterior) = found.update(&point.law, y, trials, prior);
            work.out.add(number, log_density, &mut reference);
            let inverse_gain =
                prior.variance / (prior.variance - posterior.variance).max(prior.variance * 1e-4);
            let value = (posterior.mean - prior.mean).mul_add(inverse_gain, prior.mean - level);
            pseudo[site] = [value.block(), (posterior.variance * inverse_gain).block()];
        }
        members.len() * (members.len() + 1) / 2
    }
}

struct Work {
    /// Value and noise variance, for each point and site.
    pseudo: Vec<[Block; 2]>,
    triangle: Vec<Block>,
    means: Vec<Block>,
    out: Predictions,
}

/// The belief about the first member, by conditioning on the others one at a time. Unlike the dot
/// products of a Cholesky factor, these updates do not wait for one another.
#[inline(always)]
fn krige<I: Isa>(
    point: &Point,
    members: &[u32],
    entries: &[u32],
    pseudo: &[[Block; 2]],
    triangle: &mut [Block],
    means: &mut [Block],
) -> Belief<I> {
    let mut rest = &mut triangle[..members.len() * (members.len() + 1) / 2];
    for (value, &entry) in rest.iter_mut().zip(entries) {
        *value = point.process[entry as usize];
    }
    means.fill(Block::ZERO);
    let least = rest[0].load::<I>().mul_add(RESOLUTION, 1e-15);
    for last in (1..members.len()).rev() {
        let links;
        (rest, links) = rest.split_at_mut(rest.len() - last - 1);
        let [value, noise] = pseudo[members[last] as usize];
        let inverse = (least.max(links[last]) + least + noise).recip();
        let error = value.load::<I>() - means[last];
        let mut rows = &mut *rest;
        for (a, mean) in means[..last].iter_mut().enumerate() {
            let (gain, row) = (inverse * links[a], rows.split_off_mut(..=a).unwrap_or_default());
            *mean = gain.mul_add(error, *mean).block();
            for (entry, &link) in row.iter_mut().zip(&*links) {
                *entry = (-gain).mul_add(link, *entry).block();
            }
        }
    }
    Belief { mean: means[0].load(), variance: least.max(rest[0]) }
}

impl Statistic for NeighbourFilter {
    fn width(&self) -> usize {
        self.points.len() + 1
    }

    fn reach(&self) -> usize {
        self.design.sites()
    }

    fn reader(&self) -> Reader<'_> {
        Box::new(move |context, window, totals| {
            // The order of conditioning is not that of the stream, so wait for all the sites.
            if window.fresh.end < self.design.sites() {
                return;
            }
            let mut work = Work {
                pseudo: vec![[Block::ZERO; 2]; self.points.len() * self.design.sites()],
                triangle: vec![Block::ZERO; self.sets.largest * (self.sets.largest + 1) / 2],
                means: vec![Block::ZERO; self.sets.largest],
                out: Predictions::new(self.points.len(), false),
            };
            let mut entries = &self.sets.entries[..];
            for set in 0..self.sets.starts.len() - 1 {
                entries = &entries[dispatch!(context.level, I => self.condition::<I>(window, set, entries, &mut work))..];
                if set % 64 == 63 {
                    work.out.drain_into(totals);
                    if context.cancelled() {
                        return;
                    }
                }
            }
            work.out.drain_into(totals);
        })
    }
}
