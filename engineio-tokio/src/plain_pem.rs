/// All that matters in PEM is printable ASCII. Keeping only that drops byte-order marks, wherever
/// joining files has left them, and reads UTF-16 of either order.
pub fn plain_pem(file: &[u8]) -> String {
    let is_kept = |byte: &&u8| byte.is_ascii_graphic() || b" \r\n".contains(byte);
    let text: String = file
        .iter()
        .filter(is_kept)
        .map(|&b| char::from(b))
        .collect();
    // Files with no final newline, joined.
    let text = text.replace("----------", "-----\n-----");
    // An environment variable or a JSON string holds it on one line, perhaps in quotes.
    let text = text.replace("\\r", "\r").replace("\\n", "\n");
    let lines = text.split(['\r', '\n']);
    let lines = lines.map(|line| line.trim_matches([' ', '"', '\'']));
    lines.map(unfold).collect()
}

/// `line` and its line break, or several lines if it holds a whole section.
fn unfold(line: &str) -> String {
    if !(line.starts_with("-----BEGIN ") && line.contains("-----END ")) {
        return format!("{line}\n");
    }
    let piece = |piece: &str| match piece.starts_with("BEGIN ") || piece.starts_with("END ") {
        true => format!("-----{piece}-----\n"),
        false => format!("{}\n", piece.replace(' ', "")),
    };
    line.split("-----").map(piece).collect()
}
