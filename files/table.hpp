#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace lobula {

/// A table of numbers from a text file, as a program or a spreadsheet saves it.
///
/// Cells are separated by commas, semicolons, tabs, bars or blanks, and may be quoted. Decimal commas, title
/// rows, blank rows and `#` comments are accepted. The header is the last row above the numbers that has
/// their width, even in a comment; a row of units under it joins its titles, as in `x [mm]`. An empty cell is
/// NaN. A cell that is no number is an error only when it is read.
class Table {
 public:
  /// Throws InputError if the file holds no table of numbers.
  static Table read(const std::string& path);
  /// `text` is as `decode_text` returns it; `name` is for messages.
  static Table parse(std::string_view text, std::string name);

  const std::string& name() const { return name_; }
  std::size_t rows() const { return lines_.size(); }
  std::size_t columns() const { return columns_.size(); }
  /// Empty without a header.
  const std::vector<std::string>& header() const { return header_; }
  /// The column of this name: an exact match first, then one as `is_titled` has it. Throws if two match.
  std::optional<std::size_t> find(std::string_view column_name) const;
  /// Throws InputError, naming the line, if the column holds something that is not a number.
  const std::vector<double>& column(std::size_t index) const;
  /// "file:line" of a row.
  std::string place(std::size_t row) const;
  /// Such as a last row that was cut short and left out.
  const std::vector<std::string>& warnings() const { return warnings_; }

 private:
  friend class TableParser;
  struct Column {
    std::vector<double> values;
    std::string error;
  };

  std::string name_;
  std::vector<std::string> header_;
  std::vector<Column> columns_;
  std::vector<std::size_t> lines_;
  std::vector<std::string> warnings_;
};

}  // namespace lobula
