#include "lobula/files/table.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <limits>
#include <map>
#include <set>

#include "lobula/estimators/core/error.hpp"
#include "lobula/files/column_title.hpp"
#include "lobula/files/text.hpp"

namespace lobula {

struct Dialect {
  char separator = ',';
  char decimal_mark = '.';
  std::size_t width = 0;
  double score = 0;  ///< The share of the sampled cells that are numbers.
};

namespace {

using Cells = std::vector<std::string_view>;

constexpr std::size_t kMaxColumns = 4096;
constexpr std::size_t kSampledLines = 300;

std::string_view take_line(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(line.size() + 1, text.size()));
  return line;
}

/// Stops after one cell too many. A separator of ' ' stands for any run of blanks.
void split_cells(std::string_view line, char separator, Cells& cells) {
  cells.clear();
  const std::string_view separators = separator == ' ' ? " \t" : std::string_view(&separator, 1);
  if (separator == ' ') line = trim(line);
  for (std::size_t start = 0; start <= line.size() && cells.size() <= kMaxColumns;) {
    std::size_t search_from = start;
    if (const std::size_t first = line.find_first_not_of(' ', start);
        first != line.npos && line[first] == '"') {
      for (search_from = first; search_from < line.size() && line[search_from] == '"';) {
        search_from = std::min(line.find('"', search_from + 1), line.size() - 1) + 1;
      }
    }
    const std::size_t end = std::min(line.find_first_of(separators, search_from), line.size());
    std::string_view cell = trim(line.substr(start, end - start));
    if (cell.size() >= 2 && cell.front() == '"' && cell.back() == '"')
      cell = trim(cell.substr(1, cell.size() - 2));
    cells.push_back(cell);
    start = separator == ' ' ? line.find_first_not_of(separators, end) : end + 1;
  }
}

bool is_number(std::string_view cell) { return parse_number(cell) || parse_number(cell, ','); }

std::size_t count_filled(const Cells& cells) {
  return std::count_if(cells.begin(), cells.end(), [](std::string_view cell) { return !cell.empty(); });
}

bool mostly_numbers(const Cells& cells) {
  const auto numbers = static_cast<std::size_t>(std::count_if(cells.begin(), cells.end(), is_number));
  return numbers > 0 && 2 * numbers >= count_filled(cells);
}

/// Such as #DIV/0!, #NAME? or #N/A, which stand in a cell and begin no comment.
bool starts_with_spreadsheet_error(std::string_view line) {
  if (!line.starts_with('#')) return false;
  const std::string_view cell = line.substr(0, line.find_first_of(",;|\t"));
  const std::size_t end = cell.find_first_not_of("#/0ABCDEFGHIJKLMNOPQRSTUVWXYZ");
  return cell.size() < line.size() &&
         (cell == "#N/A" || (end > 3 && end == cell.size() - 1 && (cell[end] == '!' || cell[end] == '?')));
}

bool is_comment(std::string_view line) {
  line = trim(line);
  if (starts_with_spreadsheet_error(line)) return false;
  return line.starts_with('#') || line.starts_with("\"#") || line.starts_with('%') || line.starts_with("//");
}

Dialect try_separator(const Cells& lines, char separator) {
  std::map<std::size_t, std::size_t> rows_by_width;
  std::size_t numbers = 0;
  std::size_t filled = 0;
  int points_over_commas = 0;
  Cells cells;
  for (const std::string_view line : lines) {
    split_cells(line, separator, cells);
    filled += count_filled(cells);
    if (!mostly_numbers(cells)) continue;
    ++rows_by_width[cells.size()];
    for (const std::string_view cell : cells) {
      const int with_point = parse_number(cell) ? 1 : 0;
      const int with_comma = parse_number(cell, ',') ? 1 : 0;
      numbers += with_point | with_comma;
      points_over_commas += with_point - with_comma;
    }
  }
  Dialect dialect{separator, points_over_commas < 0 ? ',' : '.'};
  std::size_t most_rows = 0;
  for (const auto& [width, rows] : rows_by_width) {
    if (rows >= most_rows) dialect.width = width;
    most_rows = std::max(most_rows, rows);
  }
  // One column is what any wrong separator gives.
  if (filled > 0) dialect.score = static_cast<double>(numbers) / filled * (dialect.width > 1 ? 1 : 0.1);
  return dialect;
}

Dialect detect_dialect(std::string_view text) {
  Cells lines;
  while (!text.empty() && lines.size() < kSampledLines) {
    const std::string_view line = take_line(text);
    if (!trim(line).empty() && !is_comment(line)) lines.push_back(line);
  }
  Dialect best;
  for (const char separator : {';', '\t', ',', '|', ' '}) {
    const Dialect dialect = try_separator(lines, separator);
    if (dialect.score > best.score + 0.02) best = dialect;
  }
  return best;
}

/// Files of a structure that is no table, which a separator may still cut into numbers.
void refuse_structured_text(std::string_view text, const std::string& name) {
  text = trim(text);
  const std::string_view inside = trim(text.substr(std::min<std::size_t>(text.size(), 1)));
  const bool is_json = (text.starts_with('{') && inside.starts_with('"')) ||
                       (text.starts_with('[') && (inside.starts_with('{') || inside.starts_with('[') ||
                                                  text.find(']') == text.size() - 1));
  if (!is_json && !text.starts_with("<?xml")) return;
  throw InputError(fmt::format("{}: is {}, not a table. Convert it to CSV, with a row for each instant", name,
                               is_json ? "JSON" : "XML"));
}

}  // namespace

class TableParser {
 public:
  TableParser(Table& table, const Dialect& dialect) : table_(table), dialect_(dialect) {
    table_.columns_.resize(dialect.width);
  }

  void take(std::string_view line, std::size_t number, bool is_last) {
    const bool comment = is_comment(line);
    if (comment && !table_.lines_.empty()) return;
    split_cells(line, dialect_.separator, cells_);
    if (count_filled(cells_) == 0) return;
    while (cells_.size() > dialect_.width && cells_.back().empty()) cells_.pop_back();
    if (table_.lines_.empty() && (comment || !starts_data())) return consider_as_header(comment);
    if (std::none_of(cells_.begin(), cells_.end(), is_number)) {
      if (text_lines_++ == 0) warn(number, "holds no numbers; such lines are left out");
    } else if (is_last && cells_.size() < dialect_.width) {
      warn(number, "is cut short, and was left out");
    } else if (cells_.size() == dialect_.width) {
      add_row(number);
    } else {
      throw InputError(fmt::format("{}:{}: has {} cells, but the other rows have {}", table_.name_, number,
                                   cells_.size(), dialect_.width));
    }
  }

 private:
  /// A title such as "Flight,3,,,," has the width and a number, but leaves most cells empty.
  bool starts_data() const {
    return cells_.size() == dialect_.width && mostly_numbers(cells_) &&
           (!table_.header_.empty() || 2 * count_filled(cells_) > cells_.size() || is_number(cells_.front()));
  }

  /// The candidate with the most different names wins, which passes over titles.
  void consider_as_header(bool comment) {
    if (comment) {
      std::string_view& first = cells_.front();
      first = trim(first.substr(std::min(first.find_first_not_of("#%/"), first.size())));
      if (first.empty() && cells_.size() > dialect_.width) cells_.erase(cells_.begin());
    }
    if (cells_.size() > dialect_.width || mostly_numbers(cells_)) return;
    const bool is_short = cells_.size() + (dialect_.separator == ' ' ? 0 : 1) < dialect_.width;
    const std::size_t names = std::set<std::string_view>(cells_.begin(), cells_.end()).size();
    if (take_as_units(!is_short && names < header_names_)) return;
    if (is_short || names < header_names_ || 2 * count_filled(cells_) < dialect_.width) return;
    header_names_ = names;
    table_.header_.assign(cells_.begin(), cells_.end());
    table_.header_.resize(dialect_.width);
  }

  /// A row of units under the header joins its titles, as in `range [mm]`.
  bool take_as_units(bool is_no_header) {
    const auto units = static_cast<std::size_t>(std::count_if(
        cells_.begin(), cells_.end(), [](std::string_view cell) { return parse_unit(cell).has_value(); }));
    if (table_.header_.empty() || (!is_no_header && 2 * units <= count_filled(cells_))) return false;
    for (std::size_t index = 0; index < cells_.size(); ++index) {
      const std::optional<Unit> unit = parse_unit(cells_[index]);
      if (!unit) continue;
      if (const ColumnTitle title(table_.header_[index]); title.unit && !title.unit_is_suffix) {
        if (title.unit->si_name == unit->si_name && title.unit->in_si == unit->in_si) continue;
        throw InputError(fmt::format("{}: the column {} has a second unit under it, {}", table_.name_,
                                     in_quotes(table_.header_[index]), in_quotes(cells_[index])));
      }
      const bool has_brackets = cells_[index].ends_with(']') || cells_[index].ends_with(')');
      table_.header_[index] += fmt::format(fmt::runtime(has_brackets ? " {}" : " [{}]"), cells_[index]);
    }
    return true;
  }

  void add_row(std::size_t number) {
    table_.lines_.push_back(number);
    for (std::size_t index = 0; index < cells_.size(); ++index) {
      const std::string_view cell = cells_[index];
      Table::Column& column = table_.columns_[index];
      const std::optional<double> value = parse_number(cell, dialect_.decimal_mark);
      column.values.push_back(value.value_or(std::numeric_limits<double>::quiet_NaN()));
      if (value || !column.error.empty() || means_absent(cell)) continue;
      column.error = fmt::format(
          "{}:{}: column {} holds {}, which is not a number{}", table_.name_, number,
          table_.header_.empty() ? std::to_string(index + 1) : in_quotes(table_.header_[index]),
          in_quotes(cell),
          is_number(cell) ? fmt::format(" with the file's decimal mark, '{}'", dialect_.decimal_mark) : "");
    }
  }

  static bool means_absent(std::string_view cell) {
    const std::string word = lower_case(cell);
    return word.empty() || word == "na" || word == "n/a" || word == "#n/a" || word == "null" ||
           word == "none";
  }

  void warn(std::size_t number, std::string_view what) {
    table_.warnings_.push_back(fmt::format("{}:{}: the line {}", table_.name_, number, what));
  }

  Table& table_;
  Dialect dialect_;
  Cells cells_;
  std::size_t header_names_ = 0;
  std::size_t text_lines_ = 0;
};

Table Table::read(const std::string& path) { return parse(read_text(path), path); }

Table Table::parse(std::string_view text, std::string name) {
  Table table;
  table.name_ = std::move(name);
  refuse_structured_text(text, table.name_);
  const Dialect dialect = detect_dialect(text);
  if (dialect.width > kMaxColumns) {
    throw InputError(fmt::format("{}: has more than the limit of {} columns", table.name_, kMaxColumns));
  }
  if (dialect.width > 0) {
    TableParser parser(table, dialect);
    text = text.substr(0, text.find_last_not_of(" \n") + 1);
    for (std::size_t number = 1; !text.empty(); ++number) {
      const std::string_view line = take_line(text);
      parser.take(line, number, text.empty());
    }
  }
  if (table.rows() == 0) throw InputError(table.name_ + ": holds no rows of numbers");
  return table;
}

std::optional<std::size_t> Table::find(std::string_view column_name) const {
  for (const bool exact : {true, false}) {
    const auto matches = [&](const std::string& title) {
      return exact ? title == column_name : is_titled(title, column_name);
    };
    const auto found = std::find_if(header_.begin(), header_.end(), matches);
    if (found == header_.end()) continue;
    if (std::any_of(found + 1, header_.end(), matches)) {
      throw InputError(fmt::format("{}: several columns are named {}", name_, in_quotes(column_name)));
    }
    return found - header_.begin();
  }
  return std::nullopt;
}

const std::vector<double>& Table::column(std::size_t index) const {
  const Column& column = columns_.at(index);
  if (!column.error.empty()) throw InputError(column.error);
  return column.values;
}

std::string Table::place(std::size_t row) const { return fmt::format("{}:{}", name_, lines_.at(row)); }

}  // namespace lobula
