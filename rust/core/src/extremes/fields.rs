//! Exact simulation by extremal functions (Dombry, Engelke and Oesting, 2016).
//!
//! Most candidate functions exceed an earlier site, and are rejected. So a candidate is drawn at the
//! few nearest earlier sites first, and everywhere only if it survives them.

use crate::lanes::{Isa, V};
use crate::random::Streams;
use crate::{Block, LANES, Level, Result, ensure};
use bytemuck::{cast_slice, cast_slice_mut};

const NEAREST: usize = 4;
/// Blocks of random numbers that are drawn at once.
const STOCK: usize = 64;
/// A site has one candidate on average. So many mean that the parameters are not numbers.
const MOST_CANDIDATES: usize = 1 << 24;

/// The first steps of the Cholesky factor of a site's candidates, pivoted on its neighbours.
#[derive(Default)]
struct Screen {
    count: usize,
    sites: [usize; NEAREST],
    means: [f32; NEAREST],
    factor: [[f32; NEAREST]; NEAREST],
}

/// One parameter value's factors. Vectors over the sites are `width` blocks long.
struct Plan {
    sites: usize,
    width: usize,
    freedom: f32,
    /// The Gaussian field's lower factor: for each block of rows, its columns.
    factor: Vec<Block>,
    /// For each site, its candidates' mean, and then the columns of its screen.
    vectors: Vec<Block>,
    screens: Vec<Screen>,
}

#[inline(always)]
fn inner(a: &[f64], b: &[f64]) -> f64 {
    let ((left, left_rest), (right, right_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (left, right) in left.iter().zip(right) {
        for k in 0..8 {
            sums[k] += left[k] * right[k];
        }
    }
    sums.iter().sum::<f64>() + left_rest.iter().zip(right_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// In place, by rows. A site that earlier ones determine, as in Smith's model, gets a zero column.
#[inline(always)]
fn factorise(matrix: &mut [f64], n: usize) {
    let mut inverses = vec![0.0; n];
    for i in 0..n {
        let (done, row) = matrix[..(i + 1) * n].split_at_mut(i * n);
        for j in 0..i {
            row[j] = (row[j] - inner(&row[..j], &done[j * n..j * n + j])) * inverses[j];
        }
        let rest = row[i] * (1.0 + 1e-11) - inner(&row[..i], &row[..i]);
        (row[i], inverses[i]) =
            if rest > 1e-13 * row[i] { (rest.sqrt(), rest.sqrt().recip()) } else { (0.0, 0.0) };
    }
}

impl Plan {
    #[inline(always)]
    fn new(semivariograms: &[f64], n: usize, freedom: f64) -> Self {
        let (student, width) = (freedom.is_finite(), n.div_ceil(LANES));
        // The mean at each site of a candidate from each other: a correlation, or minus `g`.
        let mut means = vec![if student { 1.0 } else { 0.0 }; n * n];
        let pairs = (0..n).flat_map(|i| (i + 1..n).map(move |j| (i, j)));
        for ((i, j), &g) in pairs.zip(semivariograms) {
            means[i * n + j] = if student { (-g).exp() } else { -g };
            means[j * n + i] = means[i * n + j];
        }
        let mut lower = means.clone();
        if !student {
            for (i, row) in lower.chunks_mut(n).enumerate() {
                row.iter_mut().zip(&means).for_each(|(entry, first)| *entry -= first + means[i]);
            }
        }
        factorise(&mut lower, n);
        let entry =
            |i: usize, j: usize| if i < n && j <= i { lower[i * n + j] as f32 } else { 0.0 };
        let mut factor = Vec::with_capacity(LANES * width * (width + 1) / 2);
        for block in 0..width {
            for j in 0..(block + 1) * LANES {
                factor.push(Block::from_fn(|lane| entry(block * LANES + lane, j)));
            }
        }
        let mut vectors = vec![Block::ZERO; n * (1 + NEAREST) * width];
        let (mut screens, mut columns) = (Vec::with_capacity(n), vec![0.0; NEAREST * n]);
        for (k, own) in vectors.chunks_mut((1 + NEAREST) * width).enumerate() {
            screens.push(Screen::new(&means, n, k, student, &mut columns));
            let used = std::iter::once(&means[k * n..][..n]).chain(columns.chunks(n));
            for (target, source) in own.chunks_mut(width).zip(used).take(1 + screens[k].count) {
                let target: &mut [f32] = cast_slice_mut(target);
                target.iter_mut().zip(source).for_each(|(to, &from)| *to = from as f32);
            }
        }
        Self { sites: n, width, freedom: freedom as f32, factor, vectors, screens }
    }
}

impl Screen {
    #[inline(always)]
    fn new(means: &[f64], n: usize, k: usize, student: bool, columns: &mut [f64]) -> Self {
        let (own, mut screen) = (&means[k * n..][..n], Self::default());
        let mut nearest = [(f64::NEG_INFINITY, k); NEAREST];
        for (site, &mean) in own[..k].iter().enumerate() {
            if mean > nearest[NEAREST - 1].0 {
                nearest[NEAREST - 1] = (mean, site);
                nearest.sort_by(|a, b| b.0.total_cmp(&a.0));
            }
        }
        for (mean, site) in nearest.into_iter().filter(|&(_, site)| site != k) {
            let (done, rest) = columns.split_at_mut(screen.count * n);
            let column = &mut rest[..n];
            for ((entry, &other), &own) in column.iter_mut().zip(&means[site * n..]).zip(own) {
                *entry = if student { other - own * mean } else { other - own - mean };
            }
            let whole = column[site];
            for earlier in done.chunks(n) {
                let loading = earlier[site];
                column.iter_mut().zip(earlier).for_each(|(entry, part)| *entry -= loading * part);
            }
            // Single precision could not recover the innovation of a site that is all but known.
            if column[site] > 1e-3 * whole && whole > 1e-8 {
                let (scale, at) = (column[site].sqrt().recip(), screen.count);
                column.iter_mut().for_each(|entry| *entry *= scale);
                for step in 0..=at {
                    screen.factor[at][step] = columns[step * n + site] as f32;
                }
                (screen.sites[at], screen.means[at], screen.count) = (site, mean as f32, at + 1);
            }
        }
        screen
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Normal,
    Exponential,
    /// One over the root of a chi-square with this freedom.
    Spread(f32),
}

/// Random numbers of one kind, drawn in lanes and handed out in turn.
struct Stock {
    kind: Kind,
    blocks: Vec<Block>,
    used: usize,
}

impl Stock {
    fn new(kind: Kind, least: usize) -> Self {
        let blocks = vec![Block::ZERO; STOCK.max(8 * least)];
        Self { kind, used: blocks.len() * LANES, blocks }
    }

    #[inline(never)]
    fn refill(&mut self, streams: &mut Streams) {
        self.used = 0;
        match self.kind {
            Kind::Normal => return streams.fill_normal(&mut self.blocks),
            Kind::Exponential => streams.fill_uniform(&mut self.blocks),
            Kind::Spread(freedom) => {
                streams.fill_gamma(Block::splat(freedom / 2.0), &mut self.blocks)
            }
        }
        dispatch!(streams.level, I => for block in &mut self.blocks {
            let value = block.load::<I>();
            *block = match self.kind {
                Kind::Exponential => (-value.ln()).max(1e-8),
                _ => (value * 2.0).max(1e-30).sqrt().recip(),
            }
            .block();
        })
    }

    #[inline(always)]
    fn take(&mut self, count: usize, streams: &mut Streams) -> &[f32] {
        if self.used + count > self.blocks.len() * LANES {
            self.refill(streams);
        }
        self.used += count;
        &cast_slice(&self.blocks)[self.used - count..self.used]
    }
}

struct Sampler<'a> {
    plan: &'a Plan,
    streams: Streams,
    normals: Stock,
    arrivals: Stock,
    spreads: Stock,
    candidate: Vec<Block>,
    /// The log of the maximum for Brown and Resnick; otherwise its `freedom`-th root.
    maxima: Vec<Block>,
}

impl Sampler<'_> {
    /// Draws a candidate whose value at site `k` is `top`, and keeps it unless an earlier site bars it.
    #[inline(always)]
    fn attempt<I: Isa>(&mut self, k: usize, top: f32) -> bool {
        let (plan, student) = (self.plan, self.plan.freedom.is_finite());
        let (screen, width) = (&plan.screens[k], plan.width);
        let spread = if student { self.spreads.take(1, &mut self.streams)[0] } else { 1.0 };
        let (shift, gain) = if student { (0.0, top) } else { (top, 1.0) };
        let mut steps = [0.0; NEAREST];
        steps.copy_from_slice(self.normals.take(NEAREST, &mut self.streams));
        let mut barred = false;
        for at in 0..screen.count {
            let noise: f32 = (0..NEAREST).map(|step| screen.factor[at][step] * steps[step]).sum();
            let bar = cast_slice::<Block, f32>(&self.maxima)[screen.sites[at]];
            barred |= shift + gain * (screen.means[at] + spread * noise) > bar;
        }
        if barred {
            return false;
        }
        let (normals, mut start) = (self.normals.take(width * LANES, &mut self.streams), 0);
        for (block, out) in self.candidate.iter_mut().enumerate() {
            let length = (block + 1) * LANES;
            *out = crate::lanes::dot::<I>(&normals[..length], &plan.factor[start..start + length])
                .block();
            start += length;
        }
        // Kriging gives the free field the values that were drawn at the screen's sites.
        let field: &[f32] = cast_slice(&self.candidate);
        let (origin, mut free) = (field[k], [0.0; NEAREST]);
        for at in 0..screen.count {
            let noise =
                field[screen.sites[at]] - origin * if student { screen.means[at] } else { 1.0 };
            let known: f32 = (0..NEAREST).map(|step| screen.factor[at][step] * free[step]).sum();
            free[at] = (noise - known) / screen.factor[at][at];
        }
        let vectors = &plan.vectors[k * (1 + NEAREST) * width..][..(1 + NEAREST) * width];
        let (mut excess, lanes) = (V::<I>::splat(-1.0), Block::from_fn(|lane| lane as f32));
        for block in 0..width {
            let mean = vectors[block].load::<I>();
            let mut noise = self.candidate[block].load::<I>()
                - if student { mean * origin } else { origin.into() };
            for at in 0..screen.count {
                noise = vectors[(1 + at) * width + block]
                    .load::<I>()
                    .mul_add(steps[at] - free[at], noise);
            }
            let value = noise.mul_add(spread, mean).mul_add(gain, shift);
            let earlier = k as f32 - (block * LANES) as f32;
            excess =
                excess.max(lanes.load::<I>().if_less(earlier, value - self.maxima[block], -1.0));
            self.candidate[block] = value.block();
        }
        if excess.largest() > 0.0 {
            return false;
        }
        for (maximum, value) in self.maxima.iter_mut().zip(&self.candidate) {
            *maximum = maximum.load::<I>().max(*value).block();
        }
        true
    }

    /// Leaves one year's Gumbel values in `maxima`.
    #[inline(always)]
    fn year<I: Isa>(&mut self) {
        let (freedom, mut candidates) = (self.plan.freedom, 0);
        self.maxima.fill(Block::splat(if freedom.is_finite() { 0.0 } else { f32::MIN }));
        for k in 0..self.plan.sites {
            let (bar, mut time) = (cast_slice::<Block, f32>(&self.maxima)[k], 0.0);
            loop {
                time += f64::from(self.arrivals.take(1, &mut self.streams)[0]);
                let log = -(time as f32).ln();
                let top = if freedom.is_finite() { (log / freedom).exp() } else { log };
                if top <= bar || self.attempt::<I>(k, top) {
                    break;
                }
                candidates += 1;
                if candidates > MOST_CANDIDATES {
                    return self.maxima.fill(Block::splat(f32::NAN));
                }
            }
        }
        if freedom.is_finite() {
            for maximum in &mut self.maxima {
                *maximum = (maximum.load::<I>().max(f32::MIN_POSITIVE).ln() * freedom).block();
            }
        }
    }
}

/// Fills `out`, sites by years. `semivariograms` has the pairs i < j in order.
pub fn simulate(
    level: Level,
    semivariograms: &[f64],
    freedom: f64,
    (seed, index): (u64, u64),
    sites: usize,
    out: &mut [f32],
) -> Result<()> {
    let whole = sites > 0 && out.len().is_multiple_of(sites);
    ensure(whole && semivariograms.len() == sites * (sites - 1) / 2, "pairs of sites")?;
    if !(freedom > 0.05 && semivariograms.iter().all(|g| (0.0..1e30).contains(g))) {
        out.fill(f32::NAN);
        return Ok(());
    }
    let plan = dispatch!(level, I => I::enter(#[inline(always)] || Plan::new(semivariograms, sites, freedom)));
    let streams = |lane| index.wrapping_mul(LANES as u64).wrapping_add(lane as u64);
    let mut sampler = Sampler {
        plan: &plan,
        streams: Streams::new(level, seed, streams),
        normals: Stock::new(Kind::Normal, plan.width),
        arrivals: Stock::new(Kind::Exponential, 1),
        spreads: Stock::new(Kind::Spread(plan.freedom + 1.0), 1),
        candidate: vec![Block::ZERO; plan.width],
        maxima: vec![Block::ZERO; plan.width],
    };
    let years = out.len() / sites;
    for year in 0..years {
        dispatch!(level, I => sampler.year::<I>());
        for (site, &value) in cast_slice::<Block, f32>(&sampler.maxima)[..sites].iter().enumerate()
        {
            out[site * years + year] = value;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn margins_are_gumbel_and_nonsense_is_not_a_number() {
        let mut out = vec![0.0; 3 * 20_000];
        for level in Level::available() {
            for freedom in [1.0, f64::INFINITY] {
                simulate(level, &[0.3, 0.6, 0.3], freedom, (1, 2), 3, &mut out).unwrap();
                for site in out.chunks(20_000) {
                    let mean = site.iter().map(|&x| f64::from(-x).exp()).sum::<f64>() / 20_000.0;
                    assert!((mean - 1.0).abs() < 4.0 / 20_000f64.sqrt());
                }
            }
            simulate(level, &[0.3, f64::NAN, 0.3], 1.0, (1, 2), 3, &mut out).unwrap();
            assert!(out[0].is_nan());
        }
    }
}
