#include "lobula/hw/autopilot/link.hpp"

#include <array>
#include <optional>

#include "lobula/hw/autopilot/network_links.hpp"
#include "lobula/hw/linux/serial_port.hpp"

namespace lobula::autopilot {
namespace {

class SerialLink final : public Link {
 public:
  explicit SerialLink(const SerialAddress& address)
      : address_(address), port_(std::in_place, address), byte_time_s_(port_->byte_time_s()) {}

  bool send(std::string_view frame) override {
    bool taken = false;
    with_port([&](SerialPort& port) {
      // A frame that was begun is finished first, as half of one would also cost the receiver the next.
      flush(port);
      taken = unsent_.empty();
      if (!taken) return note_trouble("the port did not keep up");
      unsent_ = frame;
      flush(port);
    });
    return taken && port_.has_value();
  }

  std::string receive() override {
    std::array<std::uint8_t, kReceiveBytes> bytes;
    std::size_t count = 0;
    with_port([&](SerialPort& port) { count = port.read(bytes); });
    return {bytes.begin(), bytes.begin() + static_cast<std::ptrdiff_t>(count)};
  }

  void wait(double timeout_s) override { sleep_s(std::min(timeout_s, 100 * byte_time_s_)); }
  double byte_time_s() const override { return byte_time_s_; }

 private:
  void flush(SerialPort& port) {
    unsent_.erase(0, port.write({reinterpret_cast<const std::uint8_t*>(unsent_.data()), unsent_.size()}, 0));
  }

  /// An unplugged port is opened again twice a second.
  template <class Use>
  void with_port(const Use& use) {
    if (!port_ && host_time_s() < next_attempt_s_) return;
    try {
      use(port_ ? *port_ : port_.emplace(address_));
    } catch (const DeviceError& error) {
      note_trouble(error.what());
      port_.reset();
      unsent_.clear();
      next_attempt_s_ = host_time_s() + 0.5;
    }
  }

  SerialAddress address_;
  std::optional<SerialPort> port_;
  double byte_time_s_;
  std::string unsent_;
  double next_attempt_s_ = 0;
};

}  // namespace

std::unique_ptr<Link> open_link(const std::string& address) {
  constexpr int kUsualBaud = 115200;
  const std::string place = address.substr(address.find(':') + 1);
  if (address.starts_with("udp:")) return open_udp(place);
  if (address.starts_with("tcp:")) return open_tcp(place);
  if (address.starts_with("udpin:")) return open_udp_listener(place);
  if (address.starts_with("serial:"))
    return std::make_unique<SerialLink>(SerialAddress::parse(place, kUsualBaud));
  throw InputError(
      "the address must be tcp:HOST:PORT, udpin:[HOST:]PORT, udp:HOST:PORT or serial:PORT[:BAUD]");
}

}  // namespace lobula::autopilot
