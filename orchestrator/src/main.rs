//! The `testbed` program.

fn main() -> std::process::ExitCode {
    testbed::Testbed::new().main()
}
