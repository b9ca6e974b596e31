//! Observation laws: the density of `y` given the signal `x`, and draws from it.

mod binomial;
mod density;
mod gaussian;
mod negative_binomial;
mod normal_scores;
mod poisson;
mod skew_volatility;
mod student_volatility;
mod tabulated;
mod volatility;
mod zero_inflated_poisson;

pub(crate) use density::{Density, Stretch};
pub(crate) use volatility::Volatility;

use crate::columns::Lanes;
use crate::expansion::{Expansion, Site};
use crate::lanes::{Isa, V};
use crate::random::Streams;
use crate::{Block, Error, LANES, Result};

/// Makes `Law`, an enum of the listed laws. A trait object would not be inlined into vector code.
macro_rules! laws {
    ($($file:ident::$name:ident),+ $(,)?) => {
        #[expect(clippy::large_enum_variant, reason = "there are few, and a box would slow the filters")]
        pub(crate) enum Law {
            $($name($file::$name)),+
        }

        impl Law {
            /// `name` is that of the law's file.
            pub fn new(name: &str, parameters: Lanes) -> Result<Self> {
                match name {
                    $(stringify!($file) => $file::$name::new(parameters).map(Self::$name),)+
                    _ => Err(Error::Unknown(name.into())),
                }
            }
        }

        macro_rules! delegate {
            ($self:ident, $law:ident => $call:expr) => {
                match $self {
                    $(Law::$name($law) => $call),+
                }
            };
        }
    };
}

laws![
    binomial::Binomial,
    gaussian::Gaussian,
    negative_binomial::NegativeBinomial,
    poisson::Poisson,
    skew_volatility::SkewVolatility,
    student_volatility::StudentVolatility,
    tabulated::Tabulated,
    volatility::Volatility,
    zero_inflated_poisson::ZeroInflatedPoisson,
];

impl Law {
    /// Where Laplace's method fails for a law: a log-concave one, whose posterior tells a
    /// quadrature where to look.
    #[inline(always)]
    pub fn guide(&self) -> Option<&Self> {
        match self {
            Self::SkewVolatility(law) => Some(&law.guide),
            _ => None,
        }
    }

    /// Plain loops for every law, copied into each kernel, would take the compiler minutes. They
    /// need no target feature, so they can be called instead.
    #[inline(never)]
    fn call_site<I: Isa>(&self, y: V<I>, trials: V<I>) -> Site<I> {
        delegate!(self, law => law.site(y, trials))
    }

    #[inline(never)]
    fn call_expand<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        delegate!(self, law => law.expand(site, x))
    }
}

impl Density for Law {
    #[inline(always)]
    fn site<I: Isa>(&self, y: V<I>, trials: V<I>) -> Site<I> {
        match self {
            Self::Volatility(law) => law.site(y, trials),
            _ if const { I::PARTS == LANES } => self.call_site(y, trials),
            _ => delegate!(self, law => law.site(y, trials)),
        }
    }

    #[inline(always)]
    fn expand<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        match self {
            Self::Volatility(law) => law.expand(site, x),
            _ if const { I::PARTS == LANES } => self.call_expand(site, x),
            _ => delegate!(self, law => law.expand(site, x)),
        }
    }

    #[inline(always)]
    fn flat_part<I: Isa>(&self, y: V<I>) -> Option<V<I>> {
        delegate!(self, law => law.flat_part(y))
    }

    #[inline(always)]
    fn expand_rest<I: Isa>(&self, site: &Site<I>, x: V<I>) -> Expansion<I> {
        delegate!(self, law => law.expand_rest(site, x))
    }

    fn draw(&self, streams: &mut Streams, stretch: Stretch) {
        delegate!(self, law => law.draw(streams, stretch))
    }

    fn uses_shocks(&self) -> bool {
        delegate!(self, law => law.uses_shocks())
    }

    #[inline(always)]
    fn is_peaked(&self) -> bool {
        delegate!(self, law => law.is_peaked())
    }

    fn kink(&self) -> Block {
        delegate!(self, law => law.kink())
    }

    #[inline(always)]
    fn noise(&self) -> Option<Block> {
        delegate!(self, law => law.noise())
    }

    #[inline(always)]
    fn shock<I: Isa>(&self, y: V<I>, x: V<I>) -> V<I> {
        delegate!(self, law => law.shock(y, x))
    }

    #[inline(always)]
    fn mixing(&self) -> Option<Block> {
        delegate!(self, law => law.mixing())
    }
}
