#include "lobula/tools/record/estimate_table.hpp"

namespace lobula {
namespace {

constexpr std::size_t kMaxReasons = 256;

/// Room for any quantity, or for its covariance row by row.
using QuantityValues = std::array<double, 9>;

QuantityValues values_from(const Vector3d& vector) { return {vector.x(), vector.y(), vector.z()}; }

QuantityValues values_from(const Matrix3d& matrix) {
  QuantityValues values{};
  for (int entry = 0; entry < 9; ++entry) values[entry] = matrix(entry / 3, entry % 3);
  return values;
}

/// An estimate and a true state name their members alike.
template <class State>
QuantityValues value_in(const State& state, double distance_m, Quantity quantity) {
  switch (quantity) {
    case Quantity::height:
      return {state.height_m};
    case Quantity::velocity:
      return values_from(state.velocity_body_mps);
    case Quantity::angular_rate:
      return values_from(state.angular_rate_radps);
    case Quantity::position:
      return values_from(state.position_m);
    case Quantity::distance:
      return {distance_m};
    case Quantity::attitude:
      break;
  }
  const Quaterniond& attitude = state.world_from_body;
  return {attitude.w(), attitude.x(), attitude.y(), attitude.z()};
}

QuantityValues covariance_in(const Estimate& estimate, Quantity quantity) {
  switch (quantity) {
    case Quantity::height:
      return {estimate.height_variance};
    case Quantity::velocity:
      return values_from(estimate.velocity_covariance);
    case Quantity::angular_rate:
      return values_from(estimate.angular_rate_covariance);
    case Quantity::position:
      return values_from(estimate.position_covariance);
    case Quantity::distance:
      return {estimate.distance_variance};
    case Quantity::attitude:
      break;
  }
  return values_from(estimate.attitude_covariance);
}

hdf5::Shape row_of_width(std::size_t width) { return width == 1 ? hdf5::Shape{} : hdf5::Shape{width}; }

/// Beside what is estimated: what channels are scored against, and the attitude that places a path on the
/// map.
QuantitySet truth_needed_by(const EstimatorPorts& ports) {
  QuantitySet needed = ports.quantities;
  if (needed.contains(Quantity::position)) needed.insert(Quantity::attitude);
  for (const Channel& channel : ports.channels) {
    if (channel.scored_as) needed.insert(*channel.scored_as);
  }
  return needed;
}

void describe_estimator(const hdf5::Node& group, const RunLayout& layout, std::size_t index) {
  const EstimatorLayout& estimator = layout.estimators[index];
  group.set_text("name", estimator.name);
  group.set_text("type", estimator.type);
  group.set_integer("index", static_cast<std::int64_t>(index));
  std::vector<std::string> sensors;
  sensors.reserve(estimator.ports.sensors.size());
  for (const std::size_t sensor : estimator.ports.sensors) sensors.push_back(layout.rig.sensors[sensor].name);
  group.set_texts("sensors", sensors);
  std::vector<std::string> aids;
  if (estimator.ports.needs_true_height) aids.emplace_back("height");
  if (estimator.ports.needs_true_attitude) aids.emplace_back("attitude");
  group.set_texts("truth_aids", aids);
}

}  // namespace

EstimateTable::EstimateTable(const hdf5::Node& estimates, const RunLayout& layout, std::size_t index)
    : table_(estimates.add_group(hdf5::link_name(layout.estimators[index].name))),
      ports_(layout.estimators[index].ports),
      true_quantities_(layout.has_truth ? truth_needed_by(ports_) : QuantitySet{}) {
  const hdf5::Node& group = table_.group();
  describe_estimator(group, layout, index);
  group.set_texts("reasons", reasons_);

  table_.add_column("time_s", "s");
  table_.add_column("valid", "1", {}, hdf5::Storage::flag);
  std::vector<std::string> statuses(kStatusCount);
  for (int status = 0; status < kStatusCount; ++status)
    statuses[status] = name_of(static_cast<Status>(status));
  table_.add_column("status", "1", {}, hdf5::Storage::uint8).set_texts("names", statuses);
  table_.add_column("reason", "1", {}, hdf5::Storage::uint8);
  for (const QuantityFormat& format : kQuantityFormats) {
    if (ports_.quantities.contains(format.quantity)) {
      table_.add_column(format.dataset, format.unit, row_of_width(format.width));
      table_.add_column(format.covariance(), format.covariance_unit,
                        format.axes == 1 ? hdf5::Shape{} : hdf5::Shape{format.axes, format.axes});
    }
    if (true_quantities_.contains(format.quantity)) {
      table_.add_column(format.truth(), format.unit, row_of_width(format.width));
    }
  }

  if (ports_.maps_ground) {
    map_.emplace(group.add_group("map"));
    for (const char* name : kMapDatasets) map_->add_column(name, "m");
  }

  std::vector<std::string> links;
  for (const Channel& channel : ports_.channels) {
    std::string link = hdf5::link_name(channel.name);
    while (group.has(link)) link.insert(0, "channel_");
    const hdf5::Node dataset = table_.add_column(link, channel.unit, row_of_width(channel.width));
    if (channel.scored_as) dataset.set_text("scored_as", format_of(*channel.scored_as).name);
    channels_.resize(channels_.size() + channel.width);
    links.push_back(link);
  }
  group.set_texts("channels", links);
}

std::size_t EstimateTable::reason_index(std::string_view reason) {
  const std::size_t index = std::find(reasons_.begin(), reasons_.end(), reason) - reasons_.begin();
  if (index == kMaxReasons) return 0;
  if (index == reasons_.size()) {
    reasons_.emplace_back(reason);
    table_.group().set_texts("reasons", reasons_);
  }
  return index;
}

std::size_t EstimateTable::add(const Estimate& estimate, const TruthState* truth, double true_distance_m) {
  const std::size_t reason = estimate.valid() ? 0 : reason_index(estimate.reason);
  table_.put(estimate.time_s).put_integer(estimate.valid() ? 1 : 0);
  table_.put_integer(static_cast<std::uint64_t>(estimate.status)).put_integer(reason);

  static const Estimate no_estimate;
  static const TruthState no_truth;
  for (const QuantityFormat& format : kQuantityFormats) {
    if (ports_.quantities.contains(format.quantity)) {
      const Estimate& shown = estimate.observed.contains(format.quantity) ? estimate : no_estimate;
      table_.put({value_in(shown, shown.distance_m, format.quantity).data(), format.width});
      table_.put({covariance_in(shown, format.quantity).data(), format.axes * format.axes});
    }
    if (true_quantities_.contains(format.quantity)) {
      const TruthState& known = truth != nullptr ? *truth : no_truth;
      table_.put({value_in(known, true_distance_m, format.quantity).data(), format.width});
    }
  }

  std::fill(channels_.begin(), channels_.end(), kNan);
  std::copy_n(estimate.channels.begin(), std::min(estimate.channels.size(), channels_.size()),
              channels_.begin());
  std::span<const double> rest = channels_;
  for (const Channel& channel : ports_.channels) {
    table_.put(rest.first(channel.width));
    rest = rest.subspan(channel.width);
  }
  return table_.end_row();
}

std::size_t EstimateTable::add_cells(std::span<const GroundCell> cells) {
  if (!map_) return 0;
  std::size_t bytes = 0;
  for (const GroundCell& cell : cells)
    bytes += map_->put(cell.x_m).put(cell.y_m).put(cell.elevation_m).put(cell.sigma_m).end_row();
  return bytes;
}

void EstimateTable::write() {
  table_.write();
  if (map_) map_->write();
}

}  // namespace lobula
