//! Macros that declare tests.

/// Declares tests that only `make test-guest` runs. Call it with parentheses, so that rustfmt formats the tests.
macro_rules! guest_tests {
    ($($(#[$attribute:meta])* fn $name:ident() $body:block)*) => {$(
        $(#[$attribute])*
        #[test]
        #[ignore = "needs the guest kernels: make test-guest"]
        fn $name() $body
    )*};
}
pub(crate) use guest_tests;

/// Declares tests that call a function with each engine named after it: `sim`, `guest` or both.
/// `guest` gives one test for each kind of link.
macro_rules! run_on {
    ($($name:ident: $($engine:ident)*;)*) => {$(
        mod $name {
            $($crate::harness::run_on!(@one $name $engine);)*
        }
    )*};
    (@one $name:ident sim) => {
        #[test]
        fn sim() {
            super::$name($crate::harness::Engine::Sim);
        }
    };
    (@one $name:ident guest) => {
        $crate::harness::guest_tests!(
            fn guest_with_kernel_links() {
                super::$name($crate::harness::KERNEL);
            }

            fn guest_with_userspace_links() {
                super::$name($crate::harness::USERSPACE);
            }
        );
    };
}
pub(crate) use run_on;
