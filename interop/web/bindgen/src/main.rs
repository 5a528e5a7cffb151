//! `bindgen OUT_DIR WASM...` does what `wasm-bindgen --target web` does, and compiles in a fraction
//! of that program's time.

use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut args = std::env::args().skip(1);
    let out_dir = args.next().ok_or("usage: bindgen OUT_DIR WASM...")?;
    for wasm in args {
        Bindgen::new()
            .input_path(wasm)
            .web(true)?
            .omit_default_module_path(false)
            .remove_name_section(true)
            .remove_producers_section(true)
            .generate(&out_dir)?;
    }
    Ok(())
}
