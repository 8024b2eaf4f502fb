#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| stripewise_server::fuzz::form(input));
