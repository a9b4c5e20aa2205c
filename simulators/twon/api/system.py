"""`/api/system/*`, and the audio test."""

from simulators.twon.api.call import Call, Result
from simulators.twon.device import Device
from simulators.twon.errors import ApiError, Code


def info(device: Device, _: Call) -> Result:
    model = device.model
    return {
        "devType": f"2-{model.variant_id}-0-0",
        "variant": model.variant,
        "variantId": model.variant_id,
        "customerId": 0,
        "serialNumber": device.serial_number,
        "macAddr": device.mac_address,
        "hwVersion": "570v4",
        "swVersion": device.settings.firmware,
        "buildType": "release",
        "firmwarePackage": model.name,
        "deviceName": model.variant,
        **({"bootUuid": device.clock.boot_uuid} if device.settings.boot_uuid else {}),
    }


def status(device: Device, _: Call) -> Result:
    return {"systemTime": device.clock.unix_time(), "upTime": device.clock.uptime()}


def caps(device: Device, _: Call) -> Result:
    # Only the form of the values is confirmed, not the names of the options.
    keys = {"phone": "callPos", "cardReader": "card", "keypad": "pin", "licensePlates": "licensePlates"}
    return {"options": {option: "active,licensed" for option, key in keys.items() if device.model.has(key)}}


def restart(device: Device, _: Call) -> None:
    device.reboot()


def audio_test(device: Device, _: Call) -> None:
    if not device.model.has("callPos"):
        raise ApiError(Code.NOT_SUPPORTED)
