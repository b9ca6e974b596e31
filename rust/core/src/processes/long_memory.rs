//! ARFIMA(0, r, 0), given `r` and the marginal `variance`.

use super::circulant::Circulant;
use super::path::{Path, Sampler, Start};
use crate::Result;

pub(super) struct LongMemory(pub Circulant);

impl Sampler for LongMemory {
    fn start(&self, from: Start) -> Result<Path> {
        let (r, variance) = (from.point.process.rows("r")?, from.point.process.rows("variance")?);
        self.0.simulate(from, |lane, out| autocovariance(r(lane)[0], variance(lane)[0], out))
    }
}

fn autocovariance(r: f64, variance: f64, out: &mut [f64]) {
    // The divisions are independent and vectorise; only the products form a chain.
    for (lag, ratio) in out.iter_mut().enumerate() {
        let lag = f64::from(lag as i32);
        *ratio = (lag - 1.0 + r) / (lag - r);
    }
    out[0] = variance;
    let mut product = 1.0;
    for value in out {
        product *= *value;
        *value = product;
    }
}
