//! Erasure codes, their decoding and their repair plans.
//!
//! A [`CodeName`] such as `lrc:12+2+2` builds a [`Code`], which encodes stripes and answers every
//! question about loss with a [`Plan`]: the fragments to read, and how to combine them.
//!
//! ```
//! use stripewise_codes::Code;
//!
//! let code = Code::new(&"rs:2+1".parse()?)?;
//! let mut parity = [0; 4];
//! code.encode(&[b"left", b"over"], &mut [&mut parity]);
//!
//! let plan = code.plan(&[0], &[0])?;
//! assert_eq!(plan.reads(), [1, 2]);
//! let mut rebuilt = [0; 4];
//! plan.run(&[b"over", &parity], &mut [&mut rebuilt]);
//! assert_eq!(&rebuilt, b"left");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod alist;
mod checks;
mod code;
mod definition;
mod degrees;
mod design;
mod error;
mod family;
mod fft;
mod field;
mod kernel;
mod linear;
mod name;
mod pieced;
mod plan;
mod span;
mod sparse;

pub use checks::Census;
pub use code::Code;
pub use design::{Design, Optimum};
pub use error::{CodeError, Unrecoverable};
pub use kernel::kernel_name;
pub use name::CodeName;
pub use plan::Plan;
