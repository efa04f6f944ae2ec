#include "lobula/tools/report/page.hpp"

#include <fmt/core.h>

#include <stdexcept>

namespace lobula {
namespace {

struct WebFile {
  std::string_view name;
  std::string_view text;
};

constexpr WebFile kWebFiles[] = {
#include "web_files.inc"
};

constexpr char kThreeJs[] =
#include "three_js.inc"
    ;

constexpr std::string_view kFrame = R"(<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:">
<title>{title}</title>
<link rel="icon" href="data:,">
<style>
{style}</style>
</head>
<body>
<header><span class="brand">Lobula</span><nav></nav></header>
<main><h1>{title}</h1><noscript>This report draws its tables and plots with JavaScript.</noscript></main>
<script type="application/json" id="data">{json}</script>
<script>{foreign}</script>
<script>
{library}</script>
<script>
{script}</script>
</body>
</html>
)";

std::string replaced(std::string_view text, char letter, std::string_view replacement) {
  std::string result;
  for (const char& next : text) result += next == letter ? replacement : std::string_view(&next, 1);
  return result;
}

}  // namespace

std::string web_file(std::string_view name) {
  for (const WebFile& file : kWebFiles) {
    if (file.name == name) return std::string(file.text);
  }
  throw std::logic_error(fmt::format("tools/report/web/ has no {}", name));
}

std::string_view three_js() { return {kThreeJs, sizeof kThreeJs - 1}; }

std::string render_page(std::string_view title, std::string_view json, std::string_view script,
                        std::string_view foreign_script) {
  std::string library;
  for (const char* name : {"frame.js", "axes.js", "plot.js", "marks.js", "rig.js"}) library += web_file(name);
  // JSON has `<` only inside strings, where the escape means the same and cannot end the element.
  return fmt::format(kFrame, fmt::arg("title", replaced(replaced(title, '&', "&amp;"), '<', "&lt;")),
                     fmt::arg("style", web_file("page.css")),
                     fmt::arg("json", replaced(json, '<', "\\u003c")), fmt::arg("library", library),
                     fmt::arg("foreign", foreign_script), fmt::arg("script", script));
}

}  // namespace lobula
