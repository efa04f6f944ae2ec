#pragma once

// The frame that every report shares. docs/reports.md describes what a page's script can call.

#include <string>
#include <string_view>

#include "lobula/estimators/core/rig.hpp"

namespace lobula {

/// One offline HTML file: the styles, the plotting code, `json` as the constant `DATA`, then `script`.
/// The title and the data may hold users' text; the script may not. `foreign_script`, such as
/// `three_js()`, runs before the others.
std::string render_page(std::string_view title, std::string_view json, std::string_view script,
                        std::string_view foreign_script = {});

/// The text of a file in tools/report/web/, such as "run_page.js".
std::string web_file(std::string_view name);

/// The library three.js with its licence; empty in a build without it.
std::string_view three_js();

/// What the script's `drawRig` takes, as JSON.
std::string rig_json(const Rig& rig);

}  // namespace lobula
