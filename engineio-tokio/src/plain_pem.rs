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
    let lines = text.split(['\r', '\n']).map(str::trim);
    lines.flat_map(|line| [line, "\n"]).collect()
}
